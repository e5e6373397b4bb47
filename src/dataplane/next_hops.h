#pragma once

#include <array>
#include <span>

#include "core/lpm/trie.h"
#include "core/region/generation.h"

namespace axle {

// For at most kMaxBurst addresses of either family: the offsets of their NextHopSlots, or trie::kNoMatch.
inline void find_next_hops(Zone tables, const Generation& generation, std::span<const IpAddress> addresses,
                           Offset* slots) {
  std::array<uint32_t, kMaxBurst> narrow;
  std::array<trie::Key128, kMaxBurst> wide;
  size_t narrow_count = 0;
  size_t wide_count = 0;
  for (const IpAddress& address : addresses) {
    if (address.is_v4()) {
      narrow[narrow_count++] = address.v4().value;
    } else {
      wide[wide_count++] = address.v6();
    }
  }
  std::array<Offset, kMaxBurst> narrow_slots;
  std::array<Offset, kMaxBurst> wide_slots;
  if (narrow_count != 0)
    trie::lookup(tables, generation.underlay, std::span<const uint32_t>(narrow.data(), narrow_count),
                 narrow_slots.data());
  if (wide_count != 0)
    trie::lookup(tables, generation.underlay6, std::span<const trie::Key128>(wide.data(), wide_count),
                 wide_slots.data());
  for (size_t i = addresses.size(); i-- > 0;)
    slots[i] = addresses[i].is_v4() ? narrow_slots[--narrow_count] : wide_slots[--wide_count];
}

// For a table of 2^bits entries. The hosts of one subnet of up to that many addresses never share one.
inline size_t neighbour_slot(const IpAddress& address, unsigned bits) {
  uint32_t folded = 0;
  for (size_t at = 0; at < sizeof(Ipv6Bytes); at += 4) folded ^= load_be<uint32_t>(&address.v6()[at]);
  return (folded ^ folded >> bits ^ folded >> 2 * bits) % (size_t{1} << bits);
}

}  // namespace axle
