#pragma once

#include <span>
#include <string>

#include "core/counters.h"
#include "os/fd.h"

namespace axle {

enum class DeviceLayer : uint8_t { kTun, kTap };

// Throws Error with the cure.
void require_device_name(const std::string& name);

// Each creates the device or attaches to a persistent one, and throws Error with the cure. The descriptor
// does not block, and a device that was created here lasts until its last copy is closed.
//
// Given the descriptor of that device from another process they return it, and make the device again if it is
// gone.
Fd open_tun(const std::string& name, int mtu, Fd inherited = {});
Fd open_tap(const std::string& name, Fd inherited = {});

// For a TAP. Without a carrier the kernel forgets the neighbours, and marks the routes.
void set_carrier(int device, bool is_on);

// Waits for a deletion that is under way.
bool is_deleted(int device);
// Puts a new device behind the descriptor of a deleted one, and so behind its copies in other processes. It
// gets the old index if that is free. Throws Error.
void recreate_device(int device, const std::string& name, DeviceLayer layer, int index);

// Gives an inner packet to the kernel, and counts the outcome.
void write_to_tun(int tun, std::span<const uint8_t> packet, Counters& counters);

}  // namespace axle
