#pragma once

#include <span>
#include <string>

#include "core/counters.h"
#include "os/fd.h"

namespace axle {

enum class DeviceLayer : uint8_t { kTun, kTap };

// Each creates the device or attaches to a persistent one, and throws Error with the cure. The descriptor
// does not block, and a device that was created here lasts until its last copy is closed.
Fd open_tun(const std::string& name, int mtu);
Fd open_tap(const std::string& name);

// Waits for a deletion that is under way.
bool is_deleted(int device);
// Puts a new device behind the descriptor of a deleted one, and so behind its copies in other processes. It
// gets the old index if that is free. Throws Error.
void recreate_device(int device, const std::string& name, DeviceLayer layer, int index);

// Gives an inner packet to the kernel, and counts the outcome.
void write_to_tun(int tun, std::span<const uint8_t> packet, Counters& counters);

}  // namespace axle
