#include "core/lpm/policy_table.h"

#include <bit>

namespace axle {
namespace {

uint64_t pair_key(Ipv4Prefix destination, uint32_t source) {
  return uint64_t{destination.network().address.value} << 32 | source;
}

}  // namespace

void PolicyTable::match(Zone zone, std::span<const uint32_t> destinations, const uint32_t* sources,
                        uint32_t* verdicts) const {
  trie::lookup(zone, any_source, destinations, verdicts);

  // From the longest destination down, so a packet that matches here is not looked up again.
  for (uint64_t lengths = lengths_with_source; lengths != 0;) {
    const auto length = static_cast<uint8_t>(std::bit_width(lengths) - 1);
    lengths ^= uint64_t{1} << length;

    std::array<uint64_t, kMaxBurst> keys;
    std::array<uint32_t, kMaxBurst> packets;
    size_t count = 0;
    for (uint32_t i = 0; i < destinations.size(); ++i) {
      keys[count] = pair_key({{destinations[i]}, length}, sources[i]);
      packets[count] = i;
      count += Verdict(verdicts[i]).rank() <= length + 1U ? 1 : 0;
    }
    if (count == 0) return;

    std::array<uint32_t, kMaxBurst> found;
    trie::lookup(zone, with_source[length], std::span(keys.data(), count), found.data());
    for (size_t i = 0; i < count; ++i) {
      if (found[i] != trie::kNoMatch) verdicts[packets[i]] = found[i];
    }
  }
}

void PolicyBuilder::set(Ipv4Prefix source, Ipv4Prefix destination, uint32_t value) {
  if (source.length == 0) {
    any_source_.set(destination.address.value, destination.length, value);
  } else {
    with_source_[destination.length].set(pair_key(destination, source.address.value), 32 + source.length,
                                         value);
  }
}

PolicyTable PolicyBuilder::build(Draft& draft, PolicyTable table) {
  table.any_source = any_source_.build(draft, table.any_source);
  table.lengths_with_source = 0;
  for (size_t length = 0; length < with_source_.size(); ++length) {
    table.with_source[length] = with_source_[length].build(draft, table.with_source[length]);
    if (table.with_source[length] != 0) table.lengths_with_source |= uint64_t{1} << length;
  }
  return table;
}

void PolicyBuilder::settle() {
  any_source_.settle();
  for (auto& builder : with_source_) builder.settle();
}

}  // namespace axle
