#include <set>

#include "control/config/config.h"
#include "core/text.h"

namespace axle {

std::vector<Rule> derive_rules(const Config& config) {
  std::vector<Rule> rules;
  std::set<Ipv4Prefix> destinations;
  // In a table, a second rule for a prefix replaces the first. Here the first has to stand, so that a spoke
  // delivers a prefix that is both local and remote.
  const auto forward = [&](const std::vector<Ipv4Prefix>& prefixes, PeerId target) {
    for (const Ipv4Prefix prefix : prefixes) {
      if (destinations.insert(prefix.network()).second)
        rules.push_back({{}, prefix, Action::kForward, target});
    }
  };

  if (config.role == Role::kHub) {
    for (const PeerConfig& peer : config.peers) forward(peer.allowed_sources, peer.id);
  } else if (config.role == Role::kSpoke) {
    forward(config.local_routes, kLocalTarget);
    if (config.local_routes.empty() && config.tun_address) {
      forward({{config.tun_address->address, 32}}, kLocalTarget);
    }
    const PeerId hub = config.peers.at(0).id;
    forward(config.remote_routes, hub);
    if (config.remote_routes.empty()) forward({config.virtual_subnet}, hub);
  }
  return rules;
}

std::string peer_label(PeerId id, std::string_view name) {
  return "peer " + std::to_string(number(id)) + (name.empty() ? "" : " (" + printable(name) + ")");
}

}  // namespace axle
