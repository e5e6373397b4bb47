#include "control/failover/learned_routes.h"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

namespace axle::failover {
namespace {

// A routing daemon may remove a route just before it adds the next.
constexpr std::chrono::seconds kLingers{1};

}  // namespace

std::vector<IpPrefix> announced_prefixes(const PeerConfig& peer) {
  std::vector<IpPrefix> networks;
  for (const IpPrefix& prefix : peer.allowed_sources) {
    if (peer.kind != PeerKind::kHub && prefix.length != 0) networks.push_back(prefix.network());
  }
  return networks;
}

void LearnedRoutes::follow_config() {
  hubs_by_gateway_.clear();
  owners_.clear();
  owned_lengths_.clear();
  for (const PeerConfig& peer : config_.peers) {
    for (const IpAddress& gateway : peer.next_hops) hubs_by_gateway_[gateway] = &peer;
    if (peer.kind != PeerKind::kSpoke) continue;
    for (const IpPrefix& network : announced_prefixes(peer)) {
      owners_.emplace(network, peer.id);
      owned_lengths_.insert(network.length);
    }
  }
  is_stale_ = true;
}

bool LearnedRoutes::follow(const RouteTable& table, bool has_table_changed, Nanoseconds now) {
  std::set<PeerId> down;
  for (const auto& [gateway, hub] : hubs_by_gateway_) {
    if (hubs_.is_down(hub->id)) down.insert(hub->id);
  }
  if (!has_table_changed && !is_stale_ && down == down_ && (!next_expiry_ || now < *next_expiry_))
    return false;
  next_expiry_.reset();
  down_ = std::move(down);
  is_stale_ = false;
  problem_.clear();

  for (auto& [network, route] : routes_) route.withdrawn_at = route.withdrawn_at.value_or(now);
  for (const auto& [network, gateways] : table.foreign()) {
    if (const PeerId hub = choose_hub(network, gateways); hub != PeerId{}) routes_[network] = {hub};
  }
  std::erase_if(routes_, [&](const auto& entry) {
    const Route& route = entry.second;
    return route.withdrawn_at && (now - *route.withdrawn_at >= kLingers || down_.contains(route.hub));
  });

  if (withholds_) routes_.clear();
  std::map<IpPrefix, PeerId> rules;
  hubs_of_spokes_.clear();
  for (const auto& [network, route] : routes_) {
    if (route.withdrawn_at) next_expiry_ = now + kLingers;
    // No route takes a part of a spoke away from under the rules that lead to it.
    if (const PeerId spoke = owner_of(network); spoke == PeerId{}) {
      rules.emplace(network, route.hub);
    } else if (!route.withdrawn_at || !hubs_of_spokes_.contains(spoke)) {
      hubs_of_spokes_[spoke] = route.hub;
    }
  }
  return policy_.set_learned(rules);
}

// Of several paths, the first whose hub answers.
PeerId LearnedRoutes::choose_hub(const IpPrefix& network, const RouteTable::Gateways& gateways) {
  for (const IpAddress& gateway : gateways) {
    const auto found = hubs_by_gateway_.find(gateway);
    if (found == hubs_by_gateway_.end()) {
      if (gateway.is_set() && problem_.empty())
        problem_ = fmt::format("the route to {} is not used, as no peer of the kind hub has the next_hop {}",
                               to_string(network), to_string(gateway));
      continue;
    }
    const PeerConfig& hub = *found->second;
    if (std::ranges::any_of(hub.allowed_sources,
                            [&](const IpPrefix& allowed) { return allowed.covers(network); })) {
      if (!down_.contains(hub.id)) return hub.id;
    } else if (problem_.empty()) {
      problem_ = fmt::format("the route to {} is not used, as it lies outside the allowed_src of {}",
                             to_string(network), peer_label(hub.id, hub.name));
    }
  }
  return {};
}

PeerId LearnedRoutes::owner_of(const IpPrefix& network) const {
  for (const uint8_t length : owned_lengths_) {
    if (length > network.length) break;
    if (const auto found = owners_.find(IpPrefix(network.address, length).network()); found != owners_.end())
      return found->second;
  }
  return {};
}

PeerId LearnedRoutes::hub_of(PeerId spoke) const {
  const auto found = hubs_of_spokes_.find(spoke);
  return found != hubs_of_spokes_.end() ? found->second : PeerId{};
}

}  // namespace axle::failover
