#pragma once

#include <cstdint>
#include <span>

#include "os/interface.h"

namespace axle {

// Each loads an XDP program that gives frames to the engine's AF_XDP sockets, or to the kernel while their
// queue has none. They throw Error.

// Every frame.
Fd load_dedicated_program();
// Whole, untagged UDP datagrams to one of the listen ports, and the ICMPv6 messages that call one from there
// too big. They must be to an address that is a key of the map, which has IPv4 in mapped form.
Fd load_shared_program(const Fd& address_map, std::span<const uint16_t> listen_ports);

// Returns a link. The kernel detaches the program when the last copy of that is closed, so no crash can leave
// it behind. Throws Error.
Fd attach_xdp_program(const Fd& program, const Interface& interface);

}  // namespace axle
