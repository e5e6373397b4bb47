// Reads what iptables-save and nft print.
#include <algorithm>
#include <array>

#include "control/commands/command.h"
#include "control/config/json_view.h"
#include "control/host/firewall.h"

namespace axle {
namespace {

using Trait = Firewall::Trait;

// By iptables' option, or nftables' kind and key.
constexpr auto kTraitNames = std::to_array<std::pair<std::string_view, Trait>>({
    {"-p", Trait::kProtocol},
    {"meta l4proto", Trait::kProtocol},
    {"ip protocol", Trait::kProtocol},
    {"ip6 nexthdr", Trait::kProtocol},
    {"--sport", Trait::kSourcePort},
    {"--sports", Trait::kSourcePort},
    {"th sport", Trait::kSourcePort},
    {"--dport", Trait::kPort},
    {"--dports", Trait::kPort},
    {"th dport", Trait::kPort},
    {"-i", Trait::kIn},
    {"meta iif", Trait::kIn},
    {"meta iifname", Trait::kIn},
    {"-o", Trait::kOut},
    {"meta oif", Trait::kOut},
    {"meta oifname", Trait::kOut},
    {"--state", Trait::kState},
    {"--ctstate", Trait::kState},
    {"ct state", Trait::kState},
    {"--dst-type", Trait::kAddressType},
    {"ct status", Trait::kStatus},
    {"meta nfproto", Trait::kFamily},
});

Trait trait_named(std::string_view name) {
  const auto found = std::ranges::find(kTraitNames, name, [](const auto& entry) { return entry.first; });
  return found == kTraitNames.end() ? Trait::kOther : found->second;
}

bool is_among(std::string_view word, std::initializer_list<std::string_view> words) {
  return std::ranges::count(words, word) != 0;
}

std::string lower_case(std::string text) {
  for (char& letter : text)
    letter = letter >= 'A' && letter <= 'Z' ? static_cast<char>(letter - 'A' + 'a') : letter;
  return text;
}

std::vector<std::string> split_outside_quotes(std::string_view text, char separator) {
  std::vector<std::string> words(1);
  bool is_quoted = false;
  for (size_t i = 0; i < text.size(); ++i) {
    is_quoted ^= text[i] == '"';
    if (text[i] == separator && !is_quoted) {
      words.emplace_back();
    } else {
      words.back() += text[i];
      i += text[i] == '\\' ? 1 : 0;
    }
  }
  return words;
}

}  // namespace

Firewall::Rule Firewall::read_iptables_rule(const std::vector<std::string>& words) {
  Rule rule;
  for (size_t i = 2; i + 1 < words.size() && rule.verdict == Rule::kNone; ++i) {
    const std::string& option = words[i];
    std::string value = words[i + 1];
    const Trait trait = trait_named(option);
    if (option == "-j" || option == "-g") {
      // A target such as LOG is a jump to no chain. A queue's program may accept the packet.
      if (value == "NFQUEUE") rule.conditions.emplace_back();
      rule.verdict = is_among(value, {"ACCEPT", "NFQUEUE"}) ? Rule::kAccept
                     : is_among(value, {"DROP", "REJECT"})  ? Rule::kDrop
                     : value == "RETURN"                    ? Rule::kReturn
                     : option == "-j"                       ? Rule::kJump
                                                            : Rule::kGoto;
      rule.target = value;
    } else if (trait == Trait::kIn || trait == Trait::kOut) {
      if (value.ends_with('+')) value.back() = '*';
      rule.conditions.push_back({trait, words[i - 1] == "!", {value}});
    } else if (option == "--comment" ||
               (option == "-m" &&
                is_among(value, {"tcp", "udp", "multiport", "state", "conntrack", "addrtype", "comment"}))) {
      ++i;
    } else if (option.starts_with('-')) {
      rule.conditions.push_back({trait, words[i - 1] == "!", split_outside_quotes(lower_case(value), ',')});
    }
  }
  return rule;
}

void Firewall::add_iptables(std::string_view text, std::string_view program) {
  Table* table = nullptr;
  while (!text.empty()) {
    const std::vector<std::string> words = split_outside_quotes(take_line(text), ' ');
    if (words[0].starts_with('*'))
      table = &tables_.emplace_back(Table{std::string(program), words[0].substr(1)});
    if (table == nullptr || words.size() < 2) continue;
    if (words[0] == "-A") table->chains[words[1]].rules.push_back(read_iptables_rule(words));
    if (words[0].starts_with(':')) {
      const std::string name = words[0].substr(1);
      table->chains[name] = {words[1] == "-" ? "" : lower_case(name), words[1] == "DROP", {}};
    }
  }
}

// Of one table.
class Firewall::NftablesReader {
 public:
  void add(JsonView object) {
    if (object.key() == "chain") {
      Chain& chain = chains[object["name"].text()];
      chain.hook = object["hook"].text();
      chain.drops_the_rest = object["policy"].text() == "drop";
    } else if (object.key() == "set" || object.key() == "map") {
      named_['@' + object["name"].text()] = object["elem"];
    } else if (object.key() == "rule") {
      add_rule(object["expr"], chains[object["chain"].text()].rules);
    }
  }

  std::map<std::string, Chain> chains;
  bool is_from_iptables = false;

 private:
  void add_rule(JsonView statements, std::vector<Rule>& rules) {
    Rule rule;
    for (const JsonView wrapper : statements.children()) {
      const JsonView statement = wrapper.at(0);
      is_from_iptables |= statement.key() == "xt";
      if (statement.key() == "match") {
        add_condition(rule, statement["left"], statement["op"].text(), statement["right"]);
      } else if (statement.key() == "vmap") {
        for (const JsonView entry : elements_of(statement["data"])) {
          rules.push_back(rule);
          add_condition(rules.back(), statement["key"], "==", entry.at(0));
          set_verdict(rules.back(), entry.at(1).at(0));
        }
      } else if (!set_verdict(rule, statement) && !is_among(statement.key(), {"counter", "log", "mangle"})) {
        rule.conditions.emplace_back();
      }
    }
    rules.push_back(std::move(rule));
  }

  static bool set_verdict(Rule& rule, JsonView statement) {
    const std::string_view kind = statement.key();
    if (is_among(kind, {"accept", "queue"})) rule.verdict = Rule::kAccept;
    if (is_among(kind, {"drop", "reject"})) rule.verdict = Rule::kDrop;
    if (kind == "return") rule.verdict = Rule::kReturn;
    if (kind == "jump") rule.verdict = Rule::kJump;
    if (kind == "goto") rule.verdict = Rule::kGoto;
    rule.target = statement["target"].text();
    return rule.verdict != Rule::kNone && kind != "queue";
  }

  std::vector<JsonView> elements_of(JsonView value) const {
    if (const auto named = named_.find(value.text()); named != named_.end()) return named->second.children();
    if (value["set"]) value = value["set"];
    return value.is_list() ? value.children() : std::vector{value};
  }

  void add_condition(Rule& rule, JsonView left, const std::string& operation, JsonView right) const {
    std::string name = std::string(left.at(0).key()) + ' ' + left.at(0)["key"].text();
    // To name a header's field is to ask for that header.
    if (const std::string header = left["payload"]["protocol"].text(); !header.empty()) {
      if (is_among(header, {"ip", "ip6"}))
        rule.conditions.push_back({Trait::kFamily, false, {header == "ip" ? "ipv4" : "ipv6"}});
      if (!is_among(header, {"ether", "vlan", "ip", "ip6", "th"}))
        rule.conditions.push_back({Trait::kProtocol, false, {header}});
      name = (is_among(header, {"tcp", "udp"}) ? "th" : header) + ' ' + left["payload"]["field"].text();
    }
    Condition condition{is_among(operation, {"==", "!=", "in"}) ? trait_named(name) : Trait::kOther,
                        operation == "!="};
    if (condition.trait != Trait::kOther) {
      for (JsonView element : elements_of(right)) {
        if (element["elem"]) element = element["elem"]["val"];
        const JsonView range = element["range"];
        condition.values.push_back(range ? range.at(0).text() + ':' + range.at(1).text() : element.text());
      }
    }
    if (std::ranges::count(condition.values, "") != 0) condition.trait = Trait::kOther;
    rule.conditions.push_back(std::move(condition));
  }

  std::map<std::string, JsonView> named_;
};

void Firewall::add_nftables(std::string_view json, Family family) {
  const config_file::JsonTree tree = config_file::parse_json({json, "the output of nft"});
  std::map<std::pair<std::string, std::string>, NftablesReader> readers;
  for (const JsonView wrapper : JsonView(tree, 0)["nftables"].children()) {
    const JsonView object = wrapper.at(0);
    const std::string kind = object["family"].text();
    if (is_among(kind, {family == Family::kIpv4 ? "ip" : "ip6", "inet"}))
      readers[{kind, object["table"].text()}].add(object);
  }
  for (auto& [id, reader] : readers) {
    if (reader.is_from_iptables && std::ranges::count(tables_, id.second, &Table::name) != 0) continue;
    tables_.push_back({"nft", id.first + ' ' + id.second, std::move(reader.chains)});
  }
}

}  // namespace axle
