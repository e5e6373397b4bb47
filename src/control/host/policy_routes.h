// The node's own routing table, and the rules that lead to it. They name no uplink and no gateway, so they
// hold on whatever network the host comes to.
#pragma once

#include <optional>
#include <set>
#include <string>

#include "control/config/config.h"

namespace axle::host {

struct PolicyRoutes {
  struct Route {
    enum Kind : uint8_t { kIntoTun, kNotHere, kUnreachable };

    IpPrefix network;
    Kind kind = kIntoTun;

    auto operator<=>(const Route&) const = default;
  };

  struct Rule {
    IpPrefix to;
    // If set, it asks the main table for a route that is longer than this. Else it asks ours.
    std::optional<uint32_t> main_above{};
    bool spares_marked = false;

    auto operator<=>(const Rule&) const = default;
  };

  // All that is not marked goes into the TUN, unless the main table has more for it than a default route.
  static PolicyRoutes of_full_tunnel(const Config& config);
  // Routes a network into the TUN, all but the peers' endpoints in it.
  void add_detour(const IpPrefix& network, const std::set<IpAddress>& endpoints);

  // Adds what is missing before it removes what is left over, and returns how many it removed. Routes into a
  // TUN that is not up are left for later. Throws Error.
  size_t apply(const std::string& tun) const;

  std::set<Route> routes;
  std::set<Rule> rules;
};

}  // namespace axle::host
