#include "control/commands/command.h"

#include <algorithm>
#include <array>

#include "core/error.h"
#include "core/text.h"

namespace axle {
namespace {

using Words = std::span<const std::string_view>;

constexpr std::string_view kSpace = " \t\r";

// Short of a whole key, in case one was pasted in the wrong place.
std::string quoted(std::string_view word) {
  constexpr size_t kLongest = 24;
  return word.size() > kLongest ? "a long word" : '"' + printable(word) + '"';
}

Ipv4Prefix parse_prefix(std::string_view flag, std::string_view value) {
  if (const auto prefix = Ipv4Prefix::parse(value)) return *prefix;
  throw Error("{} needs a prefix such as 10.0.0.0/24 or 10.0.0.7/32, not {}", flag, quoted(value));
}

Action parse_action(std::string_view value) {
  if (value == "forward") return Action::kForward;
  if (value == "drop") return Action::kDrop;
  throw Error("--action is forward or drop, not {}", quoted(value));
}

PeerId parse_target(std::string_view value) {
  if (const auto id = parse_decimal<uint16_t>(value)) return PeerId{*id};
  throw Error("--target is a peer's id up to 65535, or 0 for this node, not {}", quoted(value));
}

PeerId parse_peer(std::string_view value) {
  if (const auto id = parse_decimal<uint16_t>(value); id && *id != 0) return PeerId{*id};
  throw Error("`peer reset` needs a peer's id from 1 to 65535, not {}", quoted(value));
}

Rule parse_rule(Words words) {
  Rule rule;
  bool has_source = false;
  bool has_destination = false;
  for (; !words.empty(); words = words.subspan(2)) {
    const std::string_view flag = words[0];
    const auto value = [&] { return words.size() > 1 ? words[1] : throw Error("{} needs a value", flag); };
    if (flag == "--src") {
      rule.source = parse_prefix(flag, value());
      has_source = true;
    } else if (flag == "--dst") {
      rule.destination = parse_prefix(flag, value());
      has_destination = true;
    } else if (flag == "--action") {
      rule.action = parse_action(value());
    } else if (flag == "--target") {
      rule.target = parse_target(value());
    } else {
      throw Error("{} is none of --src, --dst, --action and --target", quoted(flag));
    }
  }
  if (!has_source) throw Error("--src is missing; 0.0.0.0/0 matches any source");
  if (!has_destination) throw Error("--dst is missing");
  if (rule.action == Action::kDrop) rule.target = kLocalTarget;
  return rule;
}

// SRC DST [--from ID] [--json]
Command parse_explain(Words words) {
  if (words.size() < 2) throw Error("`explain` needs a source and a destination, such as 10.0.0.2 10.0.0.3");
  const auto host = [](std::string_view word) {
    if (const auto address = Ipv4Address::parse(word)) return Ipv4Prefix{*address, 32};
    throw Error("`explain` needs addresses such as 10.0.0.2, not {}", quoted(word));
  };
  Command command{Command::Kind::kExplain, {host(words[0]), host(words[1])}};
  for (size_t i = 2; i < words.size(); ++i) {
    if (words[i] == "--json") {
      command.kind = Command::Kind::kExplainJson;
      continue;
    }
    if (words[i] != "--from") throw Error("{} is neither --from nor --json", quoted(words[i]));
    const auto id = parse_decimal<uint16_t>(++i < words.size() ? words[i] : "");
    if (!id) throw Error("--from needs a peer's id, or 0 for this node");
    command.from = PeerId{*id};
  }
  return command;
}

void append_prefix(std::string& text, std::string_view flag, Ipv4Prefix prefix) {
  text += flag;
  append(text, prefix);
}

}  // namespace

Command parse_command(Words words) {
  using enum Command::Kind;
  const auto word = [&](size_t index) { return index < words.size() ? words[index] : std::string_view(); };
  const auto ending_after = [&](size_t count, Command::Kind kind) {
    if (words.size() > count)
      throw Error("{} is not expected after `{}`", quoted(words[count]), words[count - 1]);
    return Command{kind, {}};
  };

  if (word(0) == "status")
    return word(1) == "--json" ? ending_after(2, kStatusJson) : ending_after(1, kStatus);
  if (word(0) == "reload")
    return word(1) == "--json" ? ending_after(2, kReloadJson) : ending_after(1, kReload);
  if (word(0) == "explain") return parse_explain(words.subspan(1));
  if (word(0) == "metrics") return ending_after(1, kMetrics);
  if (word(0) == "health") return ending_after(1, kHealth);
  if (word(0) == "save") return ending_after(1, kSave);
  if (word(0) == "peer") {
    if (word(1) != "reset") throw Error("`peer` is followed by reset, not {}", quoted(word(1)));
    const PeerId peer = parse_peer(word(2));
    return {ending_after(3, kPeerReset).kind, {}, peer};
  }
  if (word(0) != "policy")
    throw Error("{} is none of the commands status, policy, peer, reload, save, explain, metrics and health",
                quoted(word(0)));
  if (word(1) == "show")
    return word(2) == "--json" ? ending_after(3, kPolicyShowJson) : ending_after(2, kPolicyShow);
  if (word(1) == "add") return {kPolicyAdd, parse_rule(words.subspan(2))};
  if (word(1) != "del") throw Error("`policy` is followed by add, del or show, not {}", quoted(word(1)));

  // A line of `policy show` can be pasted whole, but only its prefixes name the rule.
  const Rule rule = parse_rule(words.subspan(2));
  return {kPolicyDel, {rule.source, rule.destination}};
}

Command parse_command(std::string_view line) {
  std::vector<std::string_view> words;
  words.reserve(10);
  const auto is_space = [](char c) { return c == kSpace[0] || c == kSpace[1] || c == kSpace[2]; };
  for (const char* next = line.begin();
       (next = std::find_if_not(next, line.end(), is_space)) != line.end();) {
    const char* end = std::find_if(next, line.end(), is_space);
    words.emplace_back(next, end);
    next = end;
  }
  return parse_command(words);
}

void append_line(std::string& text, const Command& command) {
  constexpr std::array kWords{
      "status", "status --json", "policy show",        "policy add", "policy del", "save",    "peer reset ",
      "reload", "reload --json", "policy show --json", "explain",    "explain",    "metrics", "health"};
  text += kWords[static_cast<size_t>(command.kind)];
  if (command.kind == Command::Kind::kPeerReset) text += std::to_string(number(command.peer));
  if (command.kind == Command::Kind::kExplain || command.kind == Command::Kind::kExplainJson) {
    text += ' ' + to_string(command.rule.source.address) + ' ' + to_string(command.rule.destination.address);
    if (command.from) text += " --from " + std::to_string(number(*command.from));
    if (command.kind == Command::Kind::kExplainJson) text += " --json";
  }
  if (command.changes_policy()) {
    append_prefix(text, " --src ", command.rule.source);
    append_prefix(text, " --dst ", command.rule.destination);
  }
  if (command.kind == Command::Kind::kPolicyAdd) {
    const bool forwards = command.rule.action == Action::kForward;
    text += forwards ? " --action forward --target " : " --action drop";
    if (forwards) text += std::to_string(number(command.rule.target));
  }
  text += '\n';
}

std::string_view take_line(std::string_view& text) {
  const std::string_view line = text.substr(0, text.find('\n'));
  text.remove_prefix(std::min(line.size() + 1, text.size()));
  return line;
}

bool is_blank_or_comment(std::string_view line) {
  const size_t first = line.find_first_not_of(kSpace);
  return first == std::string_view::npos || line[first] == '#';
}

std::vector<Command> parse_policy_script(std::string_view text, std::string_view file_name) {
  constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";
  if (text.starts_with(kByteOrderMark)) text.remove_prefix(kByteOrderMark.size());
  if (text.find('\0') != std::string_view::npos) {
    throw Error("{} has zero bytes in it, so it is damaged or in UTF-16; it has to be UTF-8 text", file_name);
  }

  std::vector<Command> commands;
  for (size_t line_number = 1; !text.empty(); ++line_number) {
    const std::string_view line = take_line(text);
    if (is_blank_or_comment(line)) continue;
    try {
      if (!commands.emplace_back(parse_command(line)).changes_policy()) {
        throw Error("only `policy add` and `policy del` belong here");
      }
    } catch (const Error& error) {
      throw Error("{}:{}: {}", file_name, line_number, error.what());
    }
  }
  return commands;
}

}  // namespace axle
