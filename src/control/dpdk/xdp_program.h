#pragma once

#include <cstdint>
#include <span>

#include "os/fd.h"

namespace axle {

// Loads the XDP program of a shared port. It gives the engine whole, untagged UDP datagrams to one of the
// listen ports and to one of the addresses that are keys of the map, and leaves all else to the kernel. So it
// does with those too while no engine is bound to the queue. Throws Error.
Fd load_xdp_program(const Fd& address_map, std::span<const uint16_t> listen_ports);

}  // namespace axle
