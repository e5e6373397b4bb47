// Whose addresses are whose in a mesh, and whether packets find their way between them.
#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "cli/diagnose/mesh_model.h"
#include "cli/diagnose/prefix_set.h"

namespace axle::diagnose {
namespace {

// A node with the rules that its role derives.
struct Router {
  explicit Router(const MeshNode& node) : path(node.path), config(node.config) {
    for (const Rule& rule : derive_rules(config)) {
      if (rule.source.length != 0 || rule.action != Action::kForward) continue;
      targets.add(rule.destination, number(rule.target));
      if (!is_spoke()) continue;
      if (rule.target != kLocalTarget) {
        sent.add(rule.destination);
      } else if (rule.destination.length != 0) {
        delivered.add(rule.destination);
      }
    }
    if (!is_spoke()) return;
    for (const PeerConfig& peer : config.peers) {
      for (const IpPrefix& prefix : peer.allowed_sources) accepted.add(prefix);
    }
    owned = delivered;
  }

  // A TAP has no rules.
  bool is_spoke() const { return config.role == Role::kSpoke && config.device_type == DeviceType::kTun; }
  uint16_t id() const { return number(config.local_id); }

  // What an exit leads to may hold other nodes' networks, and other exits may lead there too.
  void become_exit() {
    owned = {};
    for (const IpPrefix& address : config.tun_addresses) {
      if (const IpPrefix host = IpPrefix::host(address.address); delivered.covers(host)) owned.add(host);
    }
  }

  const std::string& path;
  const Config& config;
  PrefixSet targets;
  std::map<size_t, const Direction*> links;  // by the id of their other end
  // Only of a spoke.
  PrefixSet delivered;
  PrefixSet owned;
  PrefixSet sent;
  PrefixSet accepted;
};

class RouteLint {
 public:
  RouteLint(std::span<const MeshNode> nodes, std::span<const Direction> directions, Findings& findings)
      : first_node_(nodes.data()),
        routers_(nodes.begin(), nodes.end()),
        directions_(directions),
        findings_(findings) {
    for (const Direction& way : directions) {
      if (way.carries_packets()) router(way.from).links.emplace(way.to.id(), &way);
      if (way.out.kind == PeerKind::kExit) router(way.to).become_exit();
    }
  }

  void check_overlaps() {
    findings_.begin("overlaps");
    PrefixSet taken;
    for (size_t i = 0; i < routers_.size(); ++i) {
      PrefixSet own = routers_[i].owned;
      for (const IpPrefix& address : routers_[i].config.tun_addresses) {
        if (const IpPrefix host = IpPrefix::host(address.address); !own.covers(host)) own.add(host);
      }
      for (const auto& [prefix, unused] : own) {
        const PrefixSet::Entry* other = taken.overlapping(prefix);
        // Equal ids have had their finding.
        if (other == nullptr || routers_[other->second].id() == routers_[i].id()) continue;
        findings_.error(
            fmt::format("{} in {} overlaps {} in {}", to_string(prefix), routers_[i].path,
                        to_string(other->first), routers_[other->second].path),
            "change local_tun_ip or local_routes in one of them: each address belongs to one node");
      }
      for (const auto& [prefix, unused] : own) taken.add(prefix, i);
    }
    findings_.otherwise_ok("no address belongs to two nodes");
  }

  void check_routes() {
    findings_.begin("routes");
    for (const Direction& way : directions_) {
      if (!way.carries_packets() || !router(way.from).is_spoke()) continue;
      if (is_uplink(way)) check_uplink(way);
      if (way.to.config.role == Role::kHub) check_downlink(way);
    }
    for (const Router& node : routers_) {
      if (node.config.role == Role::kManual &&
          std::ranges::count(node.config.peers, DeviceType::kTun, &PeerConfig::device_type) != 0) {
        findings_.unknown(fmt::format("{} has the role manual, so its rules are in no config", node.path),
                          "check them with `axle policy show` on that node");
      }
      if (!node.is_spoke()) continue;
      check_own_address(node);
      for (const Router& other : routers_) {
        if (other.is_spoke() && other.id() != node.id()) check_pair(node, other);
      }
    }
    findings_.otherwise_ok("wherever a spoke sends, the hubs pass it on and the answer finds its way back");
  }

 private:
  Router& router(const MeshNode& node) { return routers_[&node - first_node_]; }

  static bool is_uplink(const Direction& way) {
    return way.from.config.role == Role::kSpoke && (way.out.priority || &way.out == &way.from.config.hub());
  }

  static bool reaches(const Router& sender, const Router& receiver, Family family) {
    return std::ranges::any_of(receiver.owned, [&](const PrefixSet::Entry& entry) {
      return entry.first.family() == family && sender.sent.overlapping(entry.first) != nullptr;
    });
  }

  void check_own_address(const Router& spoke) {
    for (const IpPrefix& address : spoke.config.tun_addresses) {
      const IpPrefix host = IpPrefix::host(address.address);
      if (spoke.delivered.covers(host)) continue;
      findings_.warning(
          fmt::format("{} does not deliver its own address, since local_routes leaves it out", spoke.path),
          fmt::format("add {} to local_routes", to_string(host)));
    }
  }

  void check_uplink(const Direction& way) {
    const PrefixSet allowed(way.back.allowed_sources);
    for (const auto& [prefix, unused] : router(way.from).delivered) {
      const std::string cure = fmt::format("add {} to the allowed_src of peer {} in {}", to_string(prefix),
                                           way.from.id(), way.to.path);
      if (!allowed.covers(prefix)) {
        const bool in_part = allowed.overlapping(prefix) != nullptr;
        findings_.add(in_part ? Severity::kWarning : Severity::kError,
                      fmt::format("{} serves {}, but {} allows it {} of that", way.from.path,
                                  to_string(prefix), way.to.path, in_part ? "only part" : "none"),
                      cure);
      } else if (prefix.is_host() && !may_send_from(way.to.config, way.back, prefix.address)) {
        findings_.error(fmt::format("{} is an exit of {}, which keeps it from using {} unless that is named",
                                    way.from.path, way.to.path, to_string(prefix)),
                        cure);
      }
    }
  }

  void check_downlink(const Direction& way) {
    const Router& spoke = router(way.from);
    for (const auto& [prefix, unused] : PrefixSet(way.back.allowed_sources)) {
      if (prefix.length == 0 || spoke.delivered.overlapping(prefix) != nullptr) continue;
      // It may deliver everything, or pass this on to another of its peers.
      if (const PrefixSet::Entry* rule = spoke.targets.around(prefix);
          rule != nullptr && rule->second != way.to.id())
        continue;
      findings_.warning(fmt::format("{} sends {} to {}, which does not deliver it", way.to.path,
                                    to_string(prefix), way.from.path),
                        fmt::format("add it to local_routes in {}, or take it out of allowed_src in {}",
                                    way.from.path, way.to.path));
    }
  }

  void check_pair(const Router& from, const Router& to) {
    // Then check_uplink has seen all of the way.
    const bool share_a_hub = from.config.peers.size() == 1 && to.config.peers.size() == 1 &&
                             from.config.hub().id == to.config.hub().id;
    for (const auto& [source, unused] : from.owned) {
      if (!reaches(from, to, source.family()) || !has_way_back(from, source, to) || share_a_hub) continue;
      for (const auto& [destination, owner] : to.owned) {
        if (destination.family() == source.family() && from.sent.covers(destination))
          follow(from, source, to, destination);
      }
    }
  }

  bool has_way_back(const Router& from, const IpPrefix& source, const Router& to) {
    if (to.sent.overlapping(source) == nullptr) {
      // The first of a family in remote_routes takes the place of virtual_subnet.
      const std::vector<IpPrefix>& subnets = to.config.virtual_subnets;
      const auto subnet = std::ranges::find(subnets, source.family(), &IpPrefix::family);
      const bool loses_subnet =
          subnet != subnets.end() && !has_family(to.config.remote_routes, source.family());
      findings_.add(reaches(to, from, source.family()) ? Severity::kWarning : Severity::kError,
                    fmt::format("{} has a route to {}, which has none back to {}", from.path, to.path,
                                to_string(source)),
                    fmt::format("add {} to remote_routes in {}{}", to_string(source), to.path,
                                loses_subnet ? ", along with " + to_string(*subnet) : ""));
    } else if (to.accepted.overlapping(source) == nullptr) {
      findings_.error(fmt::format("{} has a route to {} in {}, but drops what comes from there", to.path,
                                  to_string(source), from.path),
                      fmt::format("add {} to the allowed_src of its hub in {}", to_string(source), to.path));
    } else if (!to.sent.covers(source) || !to.accepted.covers(source)) {
      findings_.warning(
          fmt::format("{} answers only part of {} in {}", to.path, to_string(source), from.path),
          fmt::format("add all of it to remote_routes, and to the allowed_src of its hub, in {}", to.path));
    } else {
      return true;
    }
    return false;
  }

  // Takes a packet between the first addresses of two networks from node to node, as far as the files tell.
  void follow(const Router& from, const IpPrefix& source, const Router& to, const IpPrefix& destination) {
    const std::string goal = fmt::format("{} in {}", to_string(destination), to.path);
    std::set<uint16_t> visited;
    for (const Router* at = &from; at->config.role != Role::kManual;) {
      const PrefixSet::Entry* rule = at->targets.around(IpPrefix::host(destination.address));
      if (!visited.insert(at->id()).second) {
        return report_once(Severity::kError, *at, destination,
                           fmt::format("packets for {} come back to {}", goal, at->path),
                           fmt::format("on each hub, put {} in the allowed_src of the peer that leads there",
                                       to_string(destination)));
      }
      if (rule == nullptr && at->config.routing) return check_announcement(*at, to, destination);
      if (rule == nullptr) {
        return report_once(
            Severity::kWarning, *at, destination,
            fmt::format("{} has a route to {}, but {} has no rule for it", from.path, goal, at->path),
            fmt::format("add {} to the allowed_src of the peer in {} that leads there",
                        to_string(destination), at->path));
      }
      const auto link = at->links.find(rule->second);
      if (link == at->links.end()) return;
      const Direction& way = *link->second;
      if (!may_send_from(way.to.config, way.back, source.address)) {
        if (at == &from && is_uplink(way)) return;
        return report_once(
            Severity::kError, router(way.to), source,
            fmt::format(
                "what {} sends from {} to {} reaches {} through peer {}, which may not send from there",
                from.path, to_string(source), to.path, way.to.path, at->id()),
            fmt::format("add {} to the allowed_src of peer {} in {}", to_string(source), at->id(),
                        way.to.path));
      }
      at = &router(way.to);
    }
  }

  // The route is for the routing daemon to bring, and is taken only from a hub whose allowed_src covers it.
  void check_announcement(const Router& hub, const Router& spoke, const IpPrefix& destination) {
    for (const PeerConfig& home : spoke.config.peers) {
      const auto link = hub.links.find(number(home.id));
      if (link != hub.links.end() && PrefixSet(link->second->out.allowed_sources).covers(destination))
        continue;
      report_once(
          link == hub.links.end() ? Severity::kUnknown : Severity::kWarning, hub, destination,
          fmt::format("{} takes no route to {} in {} straight from its hub, node {}", hub.path,
                      to_string(destination), spoke.path, number(home.id)),
          fmt::format("give {} a link to that hub whose allowed_src covers it, unless a third passes it on",
                      hub.path));
    }
  }

  // Many pairs of spokes meet the same gap.
  void report_once(Severity severity, const Router& node, const IpPrefix& prefix, std::string message,
                   std::string cure) {
    if (reported_.emplace(node.id(), prefix, severity).second)
      findings_.add(severity, std::move(message), std::move(cure));
  }

  const MeshNode* first_node_;
  std::vector<Router> routers_;  // one for each node
  std::span<const Direction> directions_;
  Findings& findings_;
  std::set<std::tuple<uint16_t, IpPrefix, Severity>> reported_;
};

}  // namespace

void lint_routes(std::span<const MeshNode> nodes, std::span<const Direction> directions, Findings& findings) {
  RouteLint lint(nodes, directions, findings);
  lint.check_overlaps();
  lint.check_routes();
}

}  // namespace axle::diagnose
