#include "core/lpm/policy_table.h"

#include <algorithm>

namespace axle {
namespace {

uint64_t pair_key(uint32_t destination, uint8_t length, uint32_t source) {
  return uint64_t{Ipv4Prefix{{destination}, length}.network().address.value} << 32 | source;
}

trie::Key256 pair_key(const Ipv6Bytes& destination, uint8_t length, const Ipv6Bytes& source) {
  trie::Key256 key;
  store(key.data(), first_bits(destination, length));
  store(key.data() + sizeof destination, source);
  return key;
}

}  // namespace

template <typename Address>
void RouteTable<Address>::match(Zone zone, std::span<const Address> destinations, const Address* sources,
                                uint32_t* verdicts) const {
  trie::lookup(zone, any_source, destinations, verdicts);

  // From the longest destination down, so a packet that matches here is not looked up again.
  for (const auto [length, root] : std::span(with_source).first(with_source_count)) {
    std::array<PairKey, kMaxBurst> keys;
    std::array<uint32_t, kMaxBurst> packets;
    size_t count = 0;
    for (uint32_t i = 0; i < destinations.size(); ++i) {
      keys[count] = pair_key(destinations[i], length, sources[i]);
      packets[count] = i;
      count += Verdict(verdicts[i]).rank() <= length + 1U ? 1 : 0;
    }
    if (count == 0) return;

    std::array<uint32_t, kMaxBurst> found;
    trie::lookup(zone, root, std::span<const PairKey>(keys.data(), count), found.data());
    for (size_t i = 0; i < count; ++i) {
      if (found[i] != trie::kNoMatch) verdicts[packets[i]] = found[i];
    }
  }
}

template <typename Address>
void RouteBuilder<Address>::set(const Address& source, uint8_t source_length, const Address& destination,
                                uint8_t length, uint32_t value) {
  if (source_length == 0) {
    any_source_.set(destination, length, value);
  } else {
    with_source_[length].set(pair_key(destination, length, source), 8 * sizeof(Address) + source_length,
                             value);
  }
}

template <typename Address>
RouteTable<Address> RouteBuilder<Address>::build(Draft& draft, const Table& before) {
  Table table{any_source_.build(draft, before.any_source)};
  const auto tries = std::span(before.with_source).first(before.with_source_count);
  for (auto& [length, builder] : with_source_) {
    const auto old = std::ranges::find(tries, length, &Table::SourceTrie::length);
    if (const Offset root = builder.build(draft, old != tries.end() ? old->root : 0); root != 0)
      table.with_source[table.with_source_count++] = {length, root};
  }
  return table;
}

template <typename Address>
void RouteBuilder<Address>::settle() {
  any_source_.settle();
  for (auto& [length, builder] : with_source_) builder.settle();
}

template struct RouteTable<uint32_t>;
template struct RouteTable<Ipv6Bytes>;
template class RouteBuilder<uint32_t>;
template class RouteBuilder<Ipv6Bytes>;

void PolicyBuilder::set(const IpPrefix& source, const IpPrefix& destination, uint32_t value) {
  if (destination.is_v4()) {
    ipv4_.set(source.address.v4().value, source.length, destination.address.v4().value, destination.length,
              value);
  } else {
    ipv6_.set(source.address.v6(), source.length, destination.address.v6(), destination.length, value);
  }
}

PolicyTable PolicyBuilder::build(Draft& draft, const PolicyTable& table) {
  return {ipv4_.build(draft, table.ipv4), ipv6_.build(draft, table.ipv6)};
}

void PolicyBuilder::settle() {
  ipv4_.settle();
  ipv6_.settle();
}

}  // namespace axle
