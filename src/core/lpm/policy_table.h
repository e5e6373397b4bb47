// The rules as workers see them, and how they are compiled.
//
// Rules for any source share one trie of destinations. Rules that name a source go into a trie for their
// destination's length, under the key (destination, source). Most policies have none, and then cost one
// lookup.
#pragma once

#include <array>
#include <cstdint>
#include <map>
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
  bool is_default() const { return rank() == 1; }
  uint32_t bits() const { return bits_; }

 private:
  static constexpr uint32_t kForward = 1 << 16;
  static constexpr unsigned kRankShift = 24;

  uint32_t bits_;
};

// The rules of one family, whose Address is uint32_t or Ipv6Bytes.
template <typename Address>
struct RouteTable {
  using PairKey = std::conditional_t<sizeof(Address) == 4, uint64_t, trie::Key256>;

  struct SourceTrie {
    uint8_t length;  // of the destinations
    Offset root;
  };

  // Writes a Verdict's bits for each of at most kMaxBurst packets.
  void match(Zone zone, std::span<const Address> destinations, const Address* sources,
             uint32_t* verdicts) const;

  Offset any_source = 0;
  uint32_t with_source_count = 0;
  std::array<SourceTrie, 8 * sizeof(Address) + 1> with_source{};  // those in use, the longest first
};

struct PolicyTable {
  RouteTable<uint32_t> ipv4;
  RouteTable<Ipv6Bytes> ipv6;
};

template <typename Address>
class RouteBuilder {
 public:
  using Table = RouteTable<Address>;

  void set(const Address& source, uint8_t source_length, const Address& destination, uint8_t length,
           uint32_t value);
  Table build(Draft& draft, const Table& before);
  void settle();

 private:
  trie::Builder<Address> any_source_;
  std::map<uint8_t, trie::Builder<typename Table::PairKey>, std::greater<>> with_source_;
};

class PolicyBuilder {
 public:
  void set(const Rule& rule) { set(rule.source, rule.destination, Verdict(rule).bits()); }
  void erase(const IpPrefix& source, const IpPrefix& destination) {
    set(source, destination, trie::kNoMatch);
  }

  // As for trie::Builder.
  PolicyTable build(Draft& draft, const PolicyTable& table);
  void settle();

 private:
  void set(const IpPrefix& source, const IpPrefix& destination, uint32_t value);

  RouteBuilder<uint32_t> ipv4_;
  RouteBuilder<Ipv6Bytes> ipv6_;
};

}  // namespace axle
