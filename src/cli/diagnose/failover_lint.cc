// Whether the members of a pair fit each other, and whether a spoke's hubs can hand it to each other.
#include <fmt/format.h>

#include <algorithm>

#include "cli/diagnose/mesh_model.h"

namespace axle::diagnose {
namespace {

void check_partner(const MeshNode& own, const PairConfig& pair, const MeshNode& other,
                   const PairConfig& others, Findings& findings) {
  if (pair.member != others.member && pair.partner_member != others.member) {
    findings.error(fmt::format("{} takes its partner for member {}, but {} is member {}", own.path,
                               pair.partner_member, other.path, others.member),
                   "correct pair.partner.member");
  }
  if (pair.partner_endpoint.port != others.listen_port) {
    findings.warning(fmt::format("{} dials its partner on port {}, on which {} does not listen", own.path,
                                 pair.partner_endpoint.port, other.path),
                     fmt::format("dial port {}, unless a NAT forwards this one", others.listen_port));
  }
  for (const PeerConfig& peer : own.config.peers) {
    if (other.peer(peer.id) == nullptr) {
      findings.error(fmt::format("{} has {}, and its partner {} does not", own.path,
                                 peer_label(peer.id, peer.name), other.path),
                     "give both the same peers");
    }
  }
}

void check_members(const MeshNode& first, const MeshNode& second, Findings& findings) {
  if (!first.config.pair || !second.config.pair) return;
  const PairConfig &one = *first.config.pair, &other = *second.config.pair;
  const std::string both = fmt::format("{} and {}", first.path, second.path);
  if (one.member == other.member)
    findings.error(fmt::format("{} both are member {}, so they could use the same nonce", both, one.member),
                   "give each its own pair.member");
  if (!std::ranges::is_permutation(one.addresses, other.addresses))
    findings.error(both + " share different addresses", "give both the same pair.address");
  if (first.has_its_keys && second.has_its_keys && one.psk != other.psk)
    findings.error(both + " have different keys for their partner", "give both the same pair.partner.psk");
  if (first.config.listen_ports != second.config.listen_ports)
    findings.warning(both + " listen on different ports", "give both the same listen_ports");
  check_partner(first, one, second, other, findings);
  check_partner(second, other, first, one, findings);
}

// A hub that has lost the spoke sends its packets to the other, and takes its packets from there.
void check_hand_over(const Direction& uplink, Findings& findings) {
  const MeshNode& hub = uplink.to;
  if (!hub.config.routing && std::ranges::count_if(uplink.from.config.peers, [](const PeerConfig& peer) {
                               return peer.priority.has_value();
                             }) > 2) {
    findings.warning(fmt::format("{} has more than two hubs, and {} cannot tell which of the others it uses",
                                 uplink.from.path, hub.path),
                     "give the hubs `routing`");
  }
  for (const PeerConfig& other : uplink.from.config.peers) {
    if (!other.priority || other.id == hub.config.local_id) continue;
    const PeerConfig* link = hub.peer(other.id);
    const auto is_covered = [&](const IpPrefix& own) {
      return std::ranges::any_of(link->allowed_sources,
                                 [&](const IpPrefix& allowed) { return allowed.covers(own); });
    };
    if (link != nullptr && link->kind == PeerKind::kHub &&
        std::ranges::all_of(uplink.back.allowed_sources, is_covered))
      continue;
    if (link == nullptr && hub.config.routing) continue;  // a third may lie between
    findings.warning(
        fmt::format("{} cannot reach {} through its other hub, node {}", hub.path, uplink.from.path,
                    number(other.id)),
        fmt::format(R"(give {} a peer {} of the kind "hub" whose allowed_src covers that spoke's)", hub.path,
                    number(other.id)));
  }
}

void check_next_hops(const Direction& way, Findings& findings) {
  for (const IpAddress& next_hop : way.out.next_hops) {
    if (longest_match(way.from.config.tun_addresses, next_hop) < 0 ||
        std::ranges::count(way.to.config.tun_addresses, next_hop, &IpPrefix::address) != 0)
      continue;
    findings.error(fmt::format("{} has the next_hop {} for {}, which is not that hub's address",
                               way.from.path, to_string(next_hop), way.to.path),
                   "make it the other hub's local_tun_ip");
  }
}

}  // namespace

void lint_failover(std::span<const MeshNode> nodes, std::span<const Direction> directions,
                   Findings& findings) {
  std::map<uint16_t, const MeshNode*> members;
  const auto has_priority = [](const Direction& way) { return way.out.priority.has_value(); };
  const auto has_pair = [](const MeshNode& node) { return node.config.pair.has_value(); };
  const auto has_routing = [](const MeshNode& node) { return node.config.routing.has_value(); };
  if (std::ranges::none_of(nodes, has_pair) && std::ranges::none_of(nodes, has_routing) &&
      std::ranges::none_of(directions, has_priority))
    return;

  findings.begin("failover");
  for (const MeshNode& node : nodes) {
    if (!has_pair(node)) continue;
    if (const auto [first, is_new] = members.emplace(node.id(), &node); !is_new)
      check_members(*first->second, node, findings);
  }
  for (const Direction& way : directions) {
    if (has_priority(way)) check_hand_over(way, findings);
    check_next_hops(way, findings);
  }
  findings.otherwise_ok("the hubs can stand in for each other");
}

}  // namespace axle::diagnose
