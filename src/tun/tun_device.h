#pragma once

#include <string>

#include "core/region/offloads.h"
#include "os/fd.h"

namespace axle {

// What a device was made as, which each of its descriptors has to ask for.
enum class DeviceFlags : uint16_t {};

// Throws Error with the cure.
void require_device_name(const std::string& name);

// Each creates the device or attaches to a persistent one, and throws Error with the cure. The descriptor
// does not block, and a device that was created here lasts until its last copy is closed.
//
// Given the descriptor of that device from another process they return it, and make the device again if it is
// gone.
Fd open_tun(const std::string& name, int mtu, bool wants_queues, Fd inherited = {});
// This one is for the overlay, and has no offloads.
Fd open_overlay_tap(const std::string& name, int mtu, bool wants_queues, Fd inherited = {});
Fd open_tap(const std::string& name, Fd inherited = {});

DeviceFlags flags_of(int device);
// Another queue of a TUN, or nothing if it can have only one. Throws Error.
Fd open_queue(const std::string& name, DeviceFlags flags);

// Turns on all that the kernel grants, or none, and notes which in `in_use`.
void set_tun_offloads(int tun, bool are_wanted, Offloads& in_use);

// For a TAP. Without a carrier the kernel forgets the neighbours, and marks the routes.
void set_carrier(int device, bool is_on);

// Waits for a deletion that is under way.
bool is_deleted(int device);
// Puts a new device behind the descriptor of a deleted one, and so behind its copies in other processes. It
// gets the old index if that is free. Throws Error.
void recreate_device(int device, const std::string& name, DeviceFlags flags, int index);
// Then does the same for each of its other queues.
void reattach_queue(int queue, const std::string& name, DeviceFlags flags);

}  // namespace axle
