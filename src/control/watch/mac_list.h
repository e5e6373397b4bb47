#pragma once

#include <string>

#include "control/config/config.h"
#include "core/region/region.h"

namespace axle::watch {

// The answer to `macs`: the stations that the switch knows, by peer.
std::string mac_list(Region region, const Config& config, Nanoseconds now, bool as_json);

}  // namespace axle::watch
