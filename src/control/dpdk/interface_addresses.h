#pragma once

#include <vector>

#include "os/interface.h"

namespace axle {

// Those of either family at which it can be reached now: none that is link-local, or not yet known to be
// unique. The best to send from come first. Throws Error.
std::vector<IpPrefix> usable_addresses(const Interface& interface);

}  // namespace axle
