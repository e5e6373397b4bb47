#include "cli/diagnose/mesh_lint.h"

#include <fmt/format.h>

#include <algorithm>

#include "cli/diagnose/prefix_set.h"

namespace axle::diagnose {
namespace {

struct Node {
  explicit Node(const ConfigFile& file)
      : path(file.path), config(file.config), has_its_keys(file.has_its_keys) {
    for (const PeerConfig& peer : config.peers) peers[peer.id] = &peer;
    if (config.role != Role::kSpoke) return;
    for (const Rule& rule : derive_rules(config))
      (rule.target == kLocalTarget ? delivered : sent).add(rule.destination);
    accepted = PrefixSet(config.hub().allowed_sources);
  }

  const PeerConfig* peer(PeerId id) const { return peers.contains(id) ? peers.at(id) : nullptr; }
  uint16_t id() const { return number(config.local_id); }

  const std::string& path;
  const Config& config;
  bool has_its_keys;
  std::map<PeerId, const PeerConfig*> peers;
  // Only of a spoke.
  PrefixSet delivered;
  PrefixSet sent;
  PrefixSet accepted;
};

// One direction of a link whose ends name each other.
struct Direction {
  // For what is the same both ways.
  bool is_first() const { return from.id() < to.id(); }

  const Node& from;
  const PeerConfig& out;  // in `from`
  const Node& to;
  const PeerConfig& back;  // in `to`
};

class MeshLint {
 public:
  MeshLint(std::span<const ConfigFile> files, Findings& findings)
      : nodes_(files.begin(), files.end()), findings_(findings) {}

  void run() {
    check_ids();
    check_keys();
    check_masking();
    check_endpoints();
    check_mtu();
    check_overlaps();
    check_routes();
  }

 private:
  void check_ids() {
    findings_.begin("ids");
    std::multimap<PeerId, const Node*> by_id;
    for (const Node& node : nodes_) {
      if (const auto twin = by_id.find(node.config.local_id); twin != by_id.end()) {
        const bool are_hubs = node.config.role == Role::kHub && twin->second->config.role == Role::kHub;
        findings_.add(
            are_hubs ? Severity::kWarning : Severity::kError,
            fmt::format("{} and {} both have local_id {}", twin->second->path, node.path, node.id()),
            are_hubs ? "give each its own id, unless one is a standby that never runs beside the other"
                     : "give each node its own id");
      }
      by_id.emplace(node.config.local_id, &node);
    }
    for (const Node& node : nodes_) {
      for (const PeerConfig& peer : node.config.peers) {
        const auto [first, last] = by_id.equal_range(peer.id);
        if (first == last) {
          findings_.unknown(fmt::format("{} has {}, but no file has that local_id", node.path,
                                        peer_label(peer.id, peer.name)),
                            "name that node's file too, or correct the id");
        }
        for (auto other = first; other != last; ++other) link(node, peer, *other->second);
      }
    }
    findings_.otherwise_ok("each node has its own id, and both ends of each link name each other");
  }

  void link(const Node& from, const PeerConfig& out, const Node& to) {
    if (const PeerConfig* back = to.peer(from.config.local_id))
      return directions_.push_back({from, out, to, *back});
    const auto same_key = std::ranges::find(to.config.peers, out.psk, &PeerConfig::psk);
    findings_.error(
        fmt::format("{} has node {} as a peer, but {} has no peer {}", from.path, to.id(), to.path,
                    from.id()),
        same_key == to.config.peers.end()
            ? fmt::format("add peer {} to {}", from.id(), to.path)
            : fmt::format("{} has this link's key under id {}; make that and the local_id in {} the same",
                          to.path, number(same_key->id), from.path));
  }

  void check_keys() {
    findings_.begin("keys");
    const auto opens = [](const PeerConfig& receiver, const PeerConfig& sender) {
      return receiver.psk == sender.psk || receiver.accept_psk == sender.psk;
    };
    for (const Direction& way : directions_) {
      if (way.out.psk == way.back.psk || !way.from.has_its_keys || !way.to.has_its_keys) continue;
      const bool passes = opens(way.back, way.out);
      const bool returns = opens(way.out, way.back);
      if (passes == returns && !way.is_first()) continue;
      const std::string ends =
          fmt::format("{} and {} have different keys for their link", way.from.path, way.to.path);
      if (passes && returns) {
        findings_.warning(ends + ", and each accepts the other's",
                          "finish the rotation: give both the same psk");
      } else if (!passes) {
        findings_.error(
            returns ? fmt::format("{}, and {} does not accept the other's", ends, way.to.path) : ends,
            fmt::format("give peer {} in {} and peer {} in {} the same psk", way.to.id(), way.from.path,
                        way.from.id(), way.to.path));
      }
    }

    using Ends = std::pair<uint16_t, uint16_t>;
    const auto by_bytes = [](const Psk* a, const Psk* b) { return a->bytes < b->bytes; };
    std::map<const Psk*, Ends, decltype(by_bytes)> links;
    for (const Node& node : nodes_) {
      if (!node.has_its_keys)
        findings_.unknown(fmt::format("the keys of {} are not compared", node.path),
                          "make them readable here");
      for (const PeerConfig& peer : node.config.peers) {
        const Ends ends = std::minmax({node.id(), number(peer.id)});
        const Ends first = links.emplace(&peer.psk, ends).first->second;
        if (first == ends) continue;
        findings_.warning(fmt::format("the key of peer {} in {} also serves the link between nodes {} and {}",
                                      number(peer.id), node.path, first.first, first.second),
                          "give each link its own key from `axle keygen`");
      }
    }
    findings_.otherwise_ok("both ends of each link have the same key, and no other link has it");
  }

  void check_masking() {
    findings_.begin("masking");
    for (const Direction& way : directions_) {
      if (!way.from.config.masked || way.to.config.masked) continue;
      findings_.error(fmt::format("obfuscate is on in {} and off in {}, so they drop each other's datagrams",
                                  way.from.path, way.to.path),
                      "give every node the same obfuscate; it is on where it is left out");
    }
    findings_.otherwise_ok("both ends of each link agree on obfuscate");
  }

  void check_endpoints() {
    findings_.begin("endpoints");
    const auto port_of = [](const PeerConfig& peer) {
      return peer.named_endpoint ? peer.named_endpoint->port : peer.endpoint.port;
    };
    for (const Direction& way : directions_) {
      if (port_of(way.out) == 0) {
        if (port_of(way.back) != 0 || !way.is_first()) continue;
        findings_.error(
            fmt::format("neither {} nor {} has an endpoint for the other", way.from.path, way.to.path),
            "give one of them the other's endpoint");
        continue;
      }
      std::vector<uint16_t> ports = way.out.fallback_ports;
      ports.insert(ports.begin(), port_of(way.out));
      for (const uint16_t port : ports) {
        if (std::ranges::count(way.to.config.listen_ports, port) != 0) continue;
        findings_.warning(
            fmt::format("{} dials port {}, on which {} does not listen", way.from.path, port, way.to.path),
            fmt::format("dial port {}, unless a NAT forwards this one",
                        fmt::join(way.to.config.listen_ports, " or ")));
      }
      if (port_of(way.back) == 0 && way.from.config.keepalive_secs == 0) {
        findings_.warning(fmt::format("{} sends no keepalives and {} has no endpoint for it, so it cannot be "
                                      "reached until it sends",
                                      way.from.path, way.to.path),
                          fmt::format("set keepalive_secs in {}", way.from.path));
      }
    }
    findings_.otherwise_ok("each link has an end that dials a port of the other");
  }

  void check_mtu() {
    findings_.begin("mtu");
    std::vector<const Node*> with_tun;
    for (const Node& node : nodes_) {
      if (node.config.role != Role::kHub || !node.config.tun_addresses.empty()) with_tun.push_back(&node);
    }
    for (const Direction& way : directions_) {
      const size_t carried = std::max<size_t>(way.to.config.mtu, wire::kAlwaysRelayed);
      if (way.to.config.role != Role::kHub || way.from.config.mtu <= carried) continue;
      findings_.error(fmt::format("{} sends packets of up to {} bytes, and {} relays only {}", way.from.path,
                                  way.from.config.mtu, way.to.path, carried),
                      fmt::format("set local_tun_mtu to {} in {}, or to {} in {}", way.from.config.mtu,
                                  way.to.path, carried, way.from.path));
    }
    if (with_tun.empty()) return;
    const auto [least, most] =
        std::ranges::minmax(with_tun, {}, [](const Node* node) { return node->config.mtu; });
    if (least->config.mtu != most->config.mtu) {
      findings_.warning(
          fmt::format("local_tun_mtu is {} in {} and {} in {}; TCP adapts, but other large packets "
                      "may not reach the first",
                      least->config.mtu, least->path, most->config.mtu, most->path),
          fmt::format("if that matters, set it to {} on every node", least->config.mtu));
    }
    findings_.otherwise_ok(
        fmt::format("local_tun_mtu is {}, and the hubs relay that much", least->config.mtu));
  }

  void check_overlaps() {
    findings_.begin("overlaps");
    PrefixSet taken;
    for (size_t i = 0; i < nodes_.size(); ++i) {
      PrefixSet own = nodes_[i].delivered;
      for (const IpPrefix& address : nodes_[i].config.tun_addresses) {
        if (const IpPrefix host = IpPrefix::host(address.address); !own.covers(host)) own.add(host);
      }
      for (const auto& [prefix, unused] : own) {
        const PrefixSet::Entry* other = taken.overlapping(prefix);
        // Equal ids have had their finding.
        if (other == nullptr || nodes_[other->second].id() == nodes_[i].id()) continue;
        findings_.error(
            fmt::format("{} in {} overlaps {} in {}", to_string(prefix), nodes_[i].path,
                        to_string(other->first), nodes_[other->second].path),
            "change local_tun_ip or local_routes in one of them: each address belongs to one node");
      }
      for (const auto& [prefix, unused] : own) taken.add(prefix, i);
    }
    findings_.otherwise_ok("no address belongs to two nodes");
  }

  void check_routes() {
    findings_.begin("routes");
    for (const Direction& way : directions_) {
      if (way.from.config.role == Role::kSpoke) check_uplink(way);
    }
    for (const Node& node : nodes_) {
      if (node.config.role == Role::kManual) {
        findings_.unknown(fmt::format("{} has the role manual, so its rules are in no config", node.path),
                          "check them with `axle policy show` on that node");
      }
      if (node.config.role != Role::kSpoke) continue;
      check_own_address(node);
      for (const Node& other : nodes_) {
        if (other.config.role == Role::kSpoke && other.id() != node.id()) check_way_back(node, other);
      }
    }
    findings_.otherwise_ok("wherever a spoke sends, the hub passes it on and the answer finds its way back");
  }

  void check_own_address(const Node& spoke) {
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
    for (const auto& [prefix, unused] : way.from.delivered) {
      if (allowed.covers(prefix)) continue;
      const bool in_part = allowed.overlapping(prefix) != nullptr;
      findings_.add(in_part ? Severity::kWarning : Severity::kError,
                    fmt::format("{} serves {}, but {} allows it {} of that", way.from.path, to_string(prefix),
                                way.to.path, in_part ? "only part" : "none"),
                    fmt::format("add {} to the allowed_src of peer {} in {}", to_string(prefix),
                                way.from.id(), way.to.path));
    }
    if (way.to.config.role != Role::kHub) return;
    for (const auto& [prefix, unused] : allowed) {
      if (way.from.delivered.overlapping(prefix) != nullptr) continue;
      findings_.warning(fmt::format("{} sends {} to {}, which does not deliver it", way.to.path,
                                    to_string(prefix), way.from.path),
                        fmt::format("add it to local_routes in {}, or take it out of allowed_src in {}",
                                    way.from.path, way.to.path));
    }
  }

  void check_way_back(const Node& from, const Node& to) {
    const auto reaches = [](const Node& sender, const Node& receiver) {
      return std::any_of(receiver.delivered.begin(), receiver.delivered.end(),
                         [&](const auto& entry) { return sender.sent.overlapping(entry.first) != nullptr; });
    };
    if (!reaches(from, to)) return;
    for (const auto& [source, unused] : from.delivered) {
      if (to.sent.overlapping(source) == nullptr) {
        findings_.add(reaches(to, from) ? Severity::kWarning : Severity::kError,
                      fmt::format("{} has a route to {}, which has none back to {}", from.path, to.path,
                                  to_string(source)),
                      fmt::format("add {} to remote_routes in {}{}", to_string(source), to.path,
                                  to.config.remote_routes.empty()
                                      ? ", along with " + to_string(to.config.virtual_subnets.front())
                                      : ""));
      } else if (to.accepted.overlapping(source) == nullptr) {
        findings_.error(
            fmt::format("{} has a route to {} in {}, but drops what comes from there", to.path,
                        to_string(source), from.path),
            fmt::format("add {} to the allowed_src of its hub in {}", to_string(source), to.path));
      } else if (!to.sent.covers(source) || !to.accepted.covers(source)) {
        findings_.warning(
            fmt::format("{} answers only part of {} in {}", to.path, to_string(source), from.path),
            fmt::format("add all of it to remote_routes, and to the allowed_src of its hub, in {}", to.path));
      }
    }
  }

  std::vector<Node> nodes_;
  std::vector<Direction> directions_;
  Findings& findings_;
};

}  // namespace

void lint_mesh(std::span<const ConfigFile> files, Findings& findings) {
  MeshLint(files, findings).run();
}

}  // namespace axle::diagnose
