#pragma once

#include <span>
#include <string>

#include "core/counters.h"
#include "os/fd.h"

namespace axle {

// Each creates the device or attaches to a persistent one, and throws Error with the cure. The descriptor
// does not block, and a device that was created here lasts until its last copy is closed.
Fd open_tun(const std::string& name, int mtu);
Fd open_tap(const std::string& name);

// Gives an inner packet to the kernel, and counts the outcome.
void write_to_tun(int tun, std::span<const uint8_t> packet, Counters& counters);

}  // namespace axle
