#include "control/host/firewall.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/text.h"

namespace axle {
namespace {

bool is_matched_by(std::string_view value, std::string_view pattern) {
  if (pattern.ends_with('*')) return value.starts_with(pattern.substr(0, pattern.size() - 1));
  if (value == "icmpv6" && (pattern == "ipv6-icmp" || pattern == "58")) return true;
  const size_t colon = pattern.find(':');
  const auto number = parse_decimal<uint16_t>(value);
  if (colon == std::string_view::npos || !number) return value == pattern;
  return parse_decimal<uint16_t>(pattern.substr(0, colon)) <= number &&
         number <= parse_decimal<uint16_t>(pattern.substr(colon + 1));
}

}  // namespace

class Firewall::Walk {
 public:
  Walk(const Table& table, const Packet& packet) : table_(table), packet_(packet) {}

  // Returns kAccept or kDrop only if the packet is sure to get there, and else kReturn.
  Rule::Verdict through(const Chain& chain, bool is_sure, unsigned depth) {
    for (const Rule& rule : chain.rules) {
      if (++steps_ > kMostSteps) break;
      const Match match = match_of(rule);
      if (match == kNo || rule.verdict == Rule::kNone) continue;
      const bool applies = is_sure && match == kYes;
      if (rule.verdict == Rule::kAccept || rule.verdict == Rule::kDrop) {
        if (applies) return rule.verdict;
        may_be_accepted |= rule.verdict == Rule::kAccept;
      } else if (rule.verdict != Rule::kReturn) {
        const auto target = table_.chains.find(rule.target);
        if (target == table_.chains.end() || depth == kDeepest) continue;
        if (const Rule::Verdict verdict = through(target->second, applies, depth + 1);
            verdict != Rule::kReturn)
          return verdict;
        if (rule.verdict == Rule::kJump) continue;
      }
      if (match == kYes) break;
      is_sure &= rule.verdict == Rule::kAccept || rule.verdict == Rule::kDrop;
    }
    return Rule::kReturn;
  }

  bool may_be_accepted = false;

 private:
  enum Match : uint8_t { kNo, kMaybe, kYes };
  static constexpr unsigned kDeepest = 16;  // as in nftables
  static constexpr size_t kMostSteps = 1'000'000;

  Match match_of(const Rule& rule) const {
    Match match = kYes;
    for (const Condition& condition : rule.conditions) {
      const auto trait = packet_.traits.find(condition.trait);
      if (trait == packet_.traits.end()) {
        match = kMaybe;
      } else if (std::ranges::any_of(condition.values, [&](const auto& value) {
                   return is_matched_by(trait->second, value);
                 }) == condition.is_negated) {
        return kNo;
      }
    }
    return match;
  }

  const Table& table_;
  const Packet& packet_;
  size_t steps_ = 0;
};

// An accept ends only its own base chain, so the packet has to pass each.
Firewall::Judgement Firewall::judge(const Packet& packet) const {
  Judgement worst;
  for (const Table& table : tables_) {
    Walk walk(table, packet);
    for (const auto& [name, chain] : table.chains) {
      if (!packet.hooks.contains(chain.hook)) continue;
      walk.may_be_accepted = false;
      const Rule::Verdict verdict = walk.through(chain, true, 0);
      if (verdict == Rule::kAccept || (verdict == Rule::kReturn && !chain.drops_the_rest)) continue;
      const auto fate = walk.may_be_accepted ? Judgement::kMayPass : Judgement::kDropped;
      if (fate <= worst.fate) continue;
      const bool is_nftables = table.program == "nft";
      const size_t space = table.name.find(' ');
      worst = {fate, fmt::format("chain {} of {} table {}", name, table.program, table.name),
               is_nftables
                   ? fmt::format("nft insert rule {} {} {}", table.name.substr(0, space),
                                 shell_word(table.name.substr(space + 1)), shell_word(name))
                   : fmt::format("{} -t {} -I {}", table.program, shell_word(table.name), shell_word(name)),
               is_nftables};
    }
  }
  return worst;
}

}  // namespace axle
