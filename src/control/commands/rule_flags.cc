#include "control/commands/rule_flags.h"

#include <algorithm>
#include <array>

#include "core/error.h"
#include "core/filter/filter_table.h"
#include "core/ip_layout.h"
#include "core/text.h"

namespace axle {
namespace {

// As they were typed.
struct RuleFlags {
  explicit RuleFlags(std::span<const std::string_view> words);

  using Text = std::optional<std::string_view>;
  Text source, destination, action, target, protocol, ports, source_ports, position;
  bool is_filter = false;
};

RuleFlags::RuleFlags(std::span<const std::string_view> words) {
  const std::array<std::pair<std::string_view, Text*>, 8> places{{{"--src", &source},
                                                                  {"--dst", &destination},
                                                                  {"--action", &action},
                                                                  {"--target", &target},
                                                                  {"--proto", &protocol},
                                                                  {"--port", &ports},
                                                                  {"--src-port", &source_ports},
                                                                  {"--at", &position}}};
  for (size_t i = 0; i < words.size() && !words[i].starts_with('#'); ++i) {
    const std::string_view flag = words[i];
    if (flag == "--filter") {
      is_filter = true;
      continue;
    }
    const auto* place = std::ranges::find_if(places, [&](const auto& known) { return known.first == flag; });
    if (place == places.end()) {
      throw Error(
          "{} is none of --src, --dst, --action, --target, --filter, --proto, --port, --src-port and --at",
          quoted_word(flag));
    }
    if (++i == words.size()) throw Error("{} needs a value", flag);
    *place->second = words[i];
  }
  is_filter |= protocol || ports || source_ports;
}

IpPrefix parse_prefix(std::string_view flag, std::string_view value) {
  if (const auto prefix = IpPrefix::parse(value)) return *prefix;
  throw Error("{} needs a prefix such as 10.0.0.0/24, 10.0.0.7/32 or fd00::/64, not {}", flag,
              quoted_word(value));
}

Rule prefixes_of(const RuleFlags& flags) {
  if (!flags.source) throw Error("--src is missing; 0.0.0.0/0 matches any source, or ::/0 for IPv6");
  const IpPrefix source = parse_prefix("--src", *flags.source);
  if (!flags.destination) throw Error("--dst is missing");
  const IpPrefix destination = parse_prefix("--dst", *flags.destination);
  if (source.family() != destination.family())
    throw Error(
        "--src and --dst are of different families; any address is 0.0.0.0/0 in IPv4, and ::/0 in IPv6");
  return {source, destination};
}

Rule route_of(const RuleFlags& flags) {
  Rule rule = prefixes_of(flags);
  const std::string_view action = flags.action.value_or("drop");
  if (action == "accept") throw Error("--action is forward or drop, and accept only with --filter");
  if (action != "forward" && action != "drop")
    throw Error("--action is forward or drop, not {}", quoted_word(action));
  if (flags.position)
    throw Error("--at is only for a rule with --filter; among routes the longest prefix wins");
  const auto target = parse_decimal<uint16_t>(flags.target.value_or("0"));
  if (!target)
    throw Error("--target is a peer's id up to 65535, or 0 for this node, not {}",
                quoted_word(flags.target.value_or("")));
  if (action == "forward") {
    rule.action = Action::kForward;
    rule.target = PeerId{*target};
  }
  return rule;
}

FilterTerms terms_of(const RuleFlags& flags, Family family) {
  const std::string_view action = flags.action.value_or("drop");
  if (action != "accept" && action != "drop")
    throw Error("a filter's --action is accept or drop, not {}", quoted_word(action));
  if (flags.target) throw Error("a filter has no --target; what it accepts goes on by the routes");
  FilterTerms terms{.accepts = action == "accept"};
  if (flags.protocol) terms.protocol = parse_protocol(*flags.protocol, family);
  if (flags.ports) terms.destination_ports = parse_ports("--port", *flags.ports);
  if (flags.source_ports) terms.source_ports = parse_ports("--src-port", *flags.source_ports);
  if (terms.names_ports() && terms.protocol != 0 && !has_ports(terms.protocol))
    throw Error("only tcp, udp and sctp have ports");
  return terms;
}

uint16_t parse_position(std::string_view text) {
  if (const auto position = parse_decimal<uint16_t>(text);
      position && *position != 0 && *position <= FilterTable::kMaxRules)
    return *position;
  throw Error("--at is a place among the filters, from 1 to {}, not {}", FilterTable::kMaxRules,
              quoted_word(text));
}

std::array<std::pair<std::string_view, uint8_t>, 4> protocol_names(Family family) {
  return {{{"tcp", tcp::kProtocol},
           {"udp", udp::kProtocol},
           {"sctp", 132},
           {"icmp", family == Family::kIpv4 ? ipv4::kIcmp : ipv6::kIcmp}}};
}

}  // namespace

std::string quoted_word(std::string_view word) {
  // An IPv6 prefix is longer, but has colons.
  const size_t longest = std::ranges::count(word, ':') >= 2 ? 43 : 24;
  return word.size() > longest ? "a long word" : '"' + printable(word) + '"';
}

uint8_t parse_protocol(std::string_view text, Family family) {
  for (const auto& [name, protocol] : protocol_names(family)) {
    if (text == name) return protocol;
  }
  const uint8_t protocol = parse_decimal<uint8_t>(text).value_or(0);
  if (protocol == 0)
    throw Error("--proto is tcp, udp, sctp, icmp, or a number from 1 to 255, not {}", quoted_word(text));
  if (family == Family::kIpv6 && ipv6::is_extension(protocol))
    throw Error("--proto {} is an extension header, and a rule sees the protocol behind those", protocol);
  return protocol;
}

std::string protocol_name(uint8_t protocol, Family family) {
  for (const auto& [name, named] : protocol_names(family)) {
    if (protocol == named) return std::string(name);
  }
  return std::to_string(protocol);
}

PortRange parse_ports(std::string_view flag, std::string_view text) {
  const size_t dash = text.find('-');
  const auto first = parse_decimal<uint16_t>(text.substr(0, dash));
  const auto last = dash == std::string_view::npos ? first : parse_decimal<uint16_t>(text.substr(dash + 1));
  if (!first || !last || *first == 0 || *last < *first)
    throw Error("{} is a port from 1 to 65535, or a range such as 8000-8099, not {}", flag,
                quoted_word(text));
  return {*first, *last};
}

std::string to_string(PortRange ports) {
  return ports.first == ports.last ? std::to_string(ports.first)
                                   : fmt::format("{}-{}", ports.first, ports.last);
}

std::string open_filter_json(const FilterRule& rule) {
  const auto ports = [](PortRange range) {
    return range.is_any() ? "null" : fmt::format("[{},{}]", range.first, range.last);
  };
  const FilterTerms& terms = rule.terms;
  return fmt::format(R"({{"src":"{}","dst":"{}","protocol":{},"src_ports":{},"dst_ports":{},"action":"{}")",
                     to_string(rule.source), to_string(rule.destination),
                     terms.protocol != 0 ? std::to_string(terms.protocol) : "null", ports(terms.source_ports),
                     ports(terms.destination_ports), terms.accepts ? "accept" : "drop");
}

Command parse_rule_flags(std::span<const std::string_view> words, bool adds) {
  using enum Command::Kind;
  const RuleFlags flags(words);
  if (!flags.is_filter) {
    const Rule rule = route_of(flags);
    return adds ? Command{kPolicyAdd, rule} : Command{kPolicyDel, {rule.source, rule.destination}};
  }
  Command command{adds ? kFilterAdd : kFilterDel, prefixes_of(flags)};
  command.terms = terms_of(flags, command.rule.source.family());
  command.terms.accepts &= adds;
  if (adds && flags.position) command.position = parse_position(*flags.position);
  return command;
}

void append_terms(std::string& text, const Command& command) {
  const FilterTerms& terms = command.terms;
  if (terms.protocol != 0) text += " --proto " + protocol_name(terms.protocol, command.rule.source.family());
  if (!terms.source_ports.is_any()) text += " --src-port " + to_string(terms.source_ports);
  if (!terms.destination_ports.is_any()) text += " --port " + to_string(terms.destination_ports);
}

void append_rule_flags(std::string& text, const Command& command) {
  using enum Command::Kind;
  append(text += " --src ", command.rule.source);
  append(text += " --dst ", command.rule.destination);
  append_terms(text, command);
  if (command.kind == kPolicyAdd && command.rule.action == Action::kForward) {
    (text += " --action forward --target ") += std::to_string(number(command.rule.target));
  } else if (command.kind == kPolicyAdd || command.kind == kFilterAdd) {
    text += command.terms.accepts ? " --action accept" : " --action drop";
  }
  if (command.position != 0) text += " --at " + std::to_string(command.position);
}

}  // namespace axle
