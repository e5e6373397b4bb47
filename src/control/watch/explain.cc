#include "control/watch/explain.h"

#include <algorithm>

#include "control/commands/wording.h"
#include "core/error.h"
#include "core/text.h"

namespace axle::watch {
namespace {

struct Way {
  Ipv4Address source;
  Ipv4Address destination;
  const PeerConfig* from = nullptr;  // null is this node
  const PeerConfig* to = nullptr;
  std::optional<Rule> rule{};
  Endpoint endpoint{};
  std::optional<Counter> drop{};
};

const PeerConfig* find_peer(const Config& config, PeerId id) {
  const auto found = std::ranges::find(config.peers, id, &PeerConfig::id);
  return found == config.peers.end() ? nullptr : &*found;
}

// Of the longest prefix that holds the address, or -1.
int match_length(std::span<const Ipv4Prefix> prefixes, Ipv4Address address) {
  int longest = -1;
  for (const Ipv4Prefix prefix : prefixes) {
    if (prefix.contains(address)) longest = std::max<int>(longest, prefix.length);
  }
  return longest;
}

// The peer with the narrowest claim to the source, unless this node's own is as narrow.
const PeerConfig* likely_sender(const Config& config, Ipv4Address source) {
  if (config.tun_address && config.tun_address->address == source) return nullptr;
  const PeerConfig* sender = nullptr;
  int longest = match_length(config.local_routes, source);
  for (const PeerConfig& peer : config.peers) {
    if (const int length = match_length(peer.allowed_sources, source); length > longest) {
      longest = length;
      sender = &peer;
    }
  }
  return sender;
}

std::optional<Rule> matching_rule(const Policy& policy, Ipv4Address source, Ipv4Address destination) {
  for (uint8_t to = 33; to-- > 0;) {
    for (uint8_t from = 33; from-- > 0;) {
      if (const std::optional<Rule> rule = policy.find({{source, from}, {destination, to}})) return rule;
    }
  }
  return std::nullopt;
}

// In the order of the pipeline's checks. Returns the reason for a drop.
std::optional<Counter> follow(Way& way, const Config& config, const Policy& policy,
                              const TableWriter& tables) {
  using enum Counter;
  const bool is_relayed = way.from != nullptr;
  if (is_relayed && match_length(way.from->allowed_sources, way.source) < 0) return kDropUdpSpoof;
  way.rule = matching_rule(policy, way.source, way.destination);
  if (!way.rule) return is_relayed ? kDropUdpNoRoute : kDropTunNoRoute;
  if (way.rule->action == Action::kDrop) return is_relayed ? kDropUdpDropRule : kDropTunDropRule;

  const PeerId target = way.rule->target;
  if (target == (is_relayed ? way.from->id : kLocalTarget))
    return is_relayed ? kDropUdpNoReflect : kDropTunLocalLoop;
  if (target == kLocalTarget) return std::nullopt;
  way.to = find_peer(config, target);
  if (way.to == nullptr) return is_relayed ? kDropUdpUnknownTarget : kDropTunUnknownTarget;
  way.endpoint = tables.link_status(target).endpoint;
  if (!way.endpoint.is_set()) return is_relayed ? kDropUdpNoEndpoint : kDropTunNoEndpoint;
  return std::nullopt;
}

std::string rule_json(const Rule& rule) {
  const bool forwards = rule.action == Action::kForward;
  return fmt::format(R"({{"src":"{}","dst":"{}","action":"{}","target":{}}})", to_string(rule.source),
                     to_string(rule.destination), forwards ? "forward" : "drop",
                     forwards ? std::to_string(number(rule.target)) : "null");
}

std::string way_json(const Way& way) {
  const bool is_sent = !way.drop && way.to != nullptr;
  const std::string_view outcome = way.drop ? "dropped" : is_sent ? "sent" : "delivered";
  return fmt::format(
      R"({{"src":"{}","dst":"{}","from":{},"rule":{},"outcome":"{}","to":{},"endpoint":{},"reason":{}}})"
      "\n",
      to_string(way.source), to_string(way.destination), way.from != nullptr ? number(way.from->id) : 0,
      way.rule ? rule_json(*way.rule) : "null", outcome,
      way.drop ? "null" : std::to_string(is_sent ? number(way.to->id) : 0),
      is_sent ? json_string(to_string(way.endpoint)) : "null",
      way.drop ? json_string(name_of(*way.drop)) : "null");
}

std::string way_text(const Way& way) {
  const auto title = [](const PeerConfig* peer) {
    return peer != nullptr ? printable(title_of(peer->id, peer->name)) : "this node's TUN";
  };
  std::string text = fmt::format("{} > {}\n  from     {}\n", to_string(way.source),
                                 to_string(way.destination), title(way.from));
  if (way.rule) append_line(text += "  rule     ", {Command::Kind::kPolicyAdd, *way.rule});
  if (way.drop) return text + fmt::format("  dropped  {}\n", describe(*way.drop));
  return text + fmt::format("  to       {}{}\n", title(way.to),
                            way.to != nullptr ? " at " + to_string(way.endpoint) : "");
}

}  // namespace

std::string explain(const Command& command, const Config& config, const Policy& policy,
                    const TableWriter& tables) {
  Way way{command.rule.source.address, command.rule.destination.address};
  way.from = command.from ? find_peer(config, *command.from) : likely_sender(config, way.source);
  if (command.from && *command.from != kLocalTarget && way.from == nullptr)
    throw Error("no peer has the id {}; `axle peers` lists them", number(*command.from));
  way.drop = follow(way, config, policy, tables);
  return command.kind == Command::Kind::kExplainJson ? way_json(way) : way_text(way);
}

std::string policy_json(const Policy& policy) {
  std::string text = R"({"rules":[)";
  for (const std::optional<Rule>& rule : policy.rules()) {
    if (rule) text.append(text.back() == '[' ? "" : ",").append(rule_json(*rule));
  }
  return text += "]}\n";
}

}  // namespace axle::watch
