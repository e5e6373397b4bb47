// What a config implies: its rules, and who may send from where.
#include <algorithm>
#include <set>

#include "control/config/config.h"
#include "core/text.h"

namespace axle {
namespace {

// The prefixes, and those of the fallback whose family they leave out.
std::vector<IpPrefix> or_else(const std::vector<IpPrefix>& prefixes, const std::vector<IpPrefix>& fallback) {
  std::vector<IpPrefix> all = prefixes;
  for (const IpPrefix& prefix : fallback) {
    if (!has_family(prefixes, prefix.family())) all.push_back(prefix);
  }
  return all;
}

std::vector<IpPrefix> own_hosts(const Config& config) {
  std::vector<IpPrefix> hosts;
  for (const IpPrefix& address : config.tun_addresses) hosts.push_back(IpPrefix::host(address.address));
  return hosts;
}

}  // namespace

bool has_family(std::span<const IpPrefix> prefixes, Family family) {
  return std::ranges::find(prefixes, family, &IpPrefix::family) != prefixes.end();
}

int longest_match(std::span<const IpPrefix> prefixes, const IpAddress& address) {
  int longest = -1;
  for (const IpPrefix& prefix : prefixes) {
    if (prefix.contains(address)) longest = std::max<int>(longest, prefix.length);
  }
  return longest;
}

bool Config::carries_ipv6() const {
  const auto has_ipv6 = [](const std::vector<IpPrefix>& prefixes) {
    return has_family(prefixes, Family::kIpv6);
  };
  return has_ipv6(tun_addresses) || has_ipv6(virtual_subnets) || has_ipv6(local_routes) ||
         has_ipv6(remote_routes) || std::ranges::any_of(peers, has_ipv6, &PeerConfig::allowed_sources);
}

const PeerConfig& Config::hub() const {
  return *std::ranges::min_element(peers, {}, &PeerConfig::kind);
}

std::vector<Rule> derive_rules(const Config& config) {
  std::vector<Rule> rules;
  std::set<IpPrefix> destinations;
  // In a table, a second rule for a prefix replaces the first. Here the first has to stand, so that a spoke
  // delivers a prefix that is both local and remote.
  const auto forward = [&](const std::vector<IpPrefix>& prefixes, PeerId target) {
    for (const IpPrefix& prefix : prefixes) {
      if (destinations.insert(prefix.network()).second)
        rules.push_back({IpPrefix::all(prefix.family()), prefix, Action::kForward, target});
    }
  };
  const auto forward_to_kind = [&](PeerKind kind) {
    for (const PeerConfig& peer : config.peers) {
      if (peer.kind == kind) forward(peer.allowed_sources, peer.id);
    }
  };

  if (config.role == Role::kHub) {
    for (const PeerKind kind : {PeerKind::kSpoke, PeerKind::kExit, PeerKind::kHub}) forward_to_kind(kind);
  } else if (config.role == Role::kSpoke && config.device_type == DeviceType::kTun) {
    const PeerConfig& hub = config.hub();
    forward(or_else(config.local_routes, own_hosts(config)), kLocalTarget);
    forward(or_else(config.remote_routes, config.virtual_subnets), hub.id);
    for (const PeerConfig& peer : config.peers) {
      std::vector<IpPrefix> behind = peer.allowed_sources;
      // For a hub that is the default, and says nothing of where it leads.
      if (peer.kind == PeerKind::kHub)
        std::erase_if(behind, [](const IpPrefix& prefix) { return prefix.length == 0; });
      if (&peer != &hub) forward(behind, peer.id);
    }
  }
  return rules;
}

std::vector<IpPrefix> foreign_sources(const Config& config, const PeerConfig& peer) {
  if (peer.kind != PeerKind::kExit) return {};
  std::vector<IpPrefix> foreign = own_hosts(config);
  foreign.insert(foreign.end(), config.virtual_subnets.begin(), config.virtual_subnets.end());
  if (config.role == Role::kSpoke)
    foreign.insert(foreign.end(), config.local_routes.begin(), config.local_routes.end());

  std::set<IpPrefix> claimed;
  for (const IpPrefix& prefix : peer.allowed_sources) claimed.insert(prefix.network());
  for (const PeerConfig& other : config.peers) {
    for (const IpPrefix& prefix : other.allowed_sources) {
      // Exits can share what they lead to.
      if (other.kind != PeerKind::kExit || !claimed.contains(prefix.network())) foreign.push_back(prefix);
    }
  }
  std::erase_if(foreign, [](const IpPrefix& prefix) { return prefix.length == 0; });
  return foreign;
}

bool may_send_from(const Config& config, const PeerConfig& peer, const IpAddress& source) {
  return longest_match(peer.allowed_sources, source) > longest_match(foreign_sources(config, peer), source);
}

std::string peer_label(PeerId id, std::string_view name) {
  return "peer " + std::to_string(number(id)) + (name.empty() ? "" : " (" + printable(name) + ")");
}

}  // namespace axle
