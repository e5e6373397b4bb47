// Where a hub takes one of its spokes to be.
#pragma once

#include "core/region/link_status.h"

namespace axle::mesh {

struct Presence {
  // A spoke that sends no probes counts as here for `timeout` after it was last heard.
  static Presence of(const LinkStatus& link, Nanoseconds timeout, Nanoseconds now);

  enum Reach : uint8_t {
    kReachable,
    kSilent,  // it may only be idle
    kLost,
  };

  bool probes = false;   // so it has other hubs, or at least knows of them
  bool is_here = false;  // it uses this hub
  Reach reach = kLost;
};

}  // namespace axle::mesh
