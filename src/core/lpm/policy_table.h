// The rules as workers see them, and how they are compiled.
//
// Rules for any source share one trie of destinations. Rules that name a source go into a trie for their
// destination's length, under the key (destination, source). Most policies have none, and then cost one
// lookup.
#pragma once

#include <array>
#include <cstdint>
#include <span>

#include "core/lpm/trie_builder.h"
#include "core/rule.h"

namespace axle {

// What a rule decided, in the form of a trie's value.
class Verdict {
 public:
  explicit Verdict(uint32_t bits) : bits_(bits) {}
  explicit Verdict(const Rule& rule)
      : bits_((rule.destination.length + 1U) << kRankShift |
              (rule.action == Action::kForward ? kForward : 0) | number(rule.target)) {}

  bool matched() const { return bits_ != trie::kNoMatch; }
  bool forwards() const { return (bits_ & kForward) != 0; }
  PeerId target() const { return PeerId{static_cast<uint16_t>(bits_)}; }
  // The destination's length plus one, or 0 without a match.
  unsigned rank() const { return bits_ >> kRankShift; }
  uint32_t bits() const { return bits_; }

 private:
  static constexpr uint32_t kForward = 1 << 16;
  static constexpr unsigned kRankShift = 24;

  uint32_t bits_;
};

struct PolicyTable {
  Offset any_source = 0;
  std::array<Offset, 33> with_source{};
  uint64_t lengths_with_source = 0;  // bit n: with_source[n] is not empty

  // Writes a Verdict's bits for each of at most kMaxBurst packets.
  void match(Zone zone, std::span<const uint32_t> destinations, const uint32_t* sources,
             uint32_t* verdicts) const;
};

class PolicyBuilder {
 public:
  void set(const Rule& rule) { set(rule.source, rule.destination, Verdict(rule).bits()); }
  void erase(Ipv4Prefix source, Ipv4Prefix destination) { set(source, destination, trie::kNoMatch); }

  // As for trie::Builder.
  PolicyTable build(Draft& draft, PolicyTable table);
  void settle();

 private:
  void set(Ipv4Prefix source, Ipv4Prefix destination, uint32_t value);

  trie::Builder<uint32_t> any_source_;
  std::array<trie::Builder<uint64_t>, 33> with_source_;
};

}  // namespace axle
