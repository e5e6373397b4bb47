#include "core/lpm/trie.h"

#include <utility>

#include "core/wire.h"

namespace axle::trie {
namespace {

// Each pass over the keys asks for the lines that the next one reads. No branch depends on a single key.
template <typename Key>
[[gnu::always_inline]] inline void descend(Zone zone, Offset root, std::span<const Key> keys,
                                           uint32_t* values) {
  static_assert(kFlatLevels == 2);
  // Of the keys that have a node left to visit.
  std::array<uint32_t, kMaxBurst> indexes;
  std::array<Offset, kMaxBurst> nodes;
  std::array<const Entry*, kMaxBurst> entries;
  size_t count = 0;
  const auto follow = [&](uint32_t index, Entry entry) {
    const uint32_t so_far = values[index];
    values[index] = entry.value != kNoMatch ? entry.value : so_far;
    __builtin_prefetch(&zone.at<PackedNode>(entry.child));
    indexes[count] = index;
    nodes[count] = entry.child;
    count += entry.child != 0 ? 1 : 0;
  };

  const FlatNode& top = zone.at<FlatNode>(root);
  for (uint32_t i = 0; i < keys.size(); ++i) {
    const Entry first = top[byte_at(keys[i], 0)];
    values[i] = first.value;
    entries[i] = &zone.at<FlatNode>(first.child)[byte_at(keys[i], 1)];
    __builtin_prefetch(entries[i]);
  }
  for (uint32_t i = 0; i < keys.size(); ++i) follow(i, *entries[i]);

  for (unsigned level = kFlatLevels; level < sizeof(Key) && count != 0; ++level) {
    const size_t visiting = std::exchange(count, 0);
    for (size_t i = 0; i < visiting; ++i) {
      const PackedNode& node = zone.at<PackedNode>(nodes[i]);
      entries[i] = &node.runs()[node.run_of(byte_at(keys[indexes[i]], level))];
      __builtin_prefetch(entries[i]);
    }
    for (size_t i = 0; i < visiting; ++i) follow(indexes[i], *entries[i]);
  }
}

#if defined(__x86_64__)
// The x86-64 baseline has no instruction that counts bits.
template <typename Key>
[[gnu::target("popcnt,bmi2")]] void descend_with_popcnt(Zone zone, Offset root, std::span<const Key> keys,
                                                        uint32_t* values) {
  descend(zone, root, keys, values);
}
#endif

template <typename Key>
void dispatch(Zone zone, Offset root, std::span<const Key> keys, uint32_t* values) {
#if defined(__x86_64__)
  if (__builtin_cpu_supports("popcnt") && __builtin_cpu_supports("bmi2")) {
    descend_with_popcnt(zone, root, keys, values);
    return;
  }
#endif
  descend(zone, root, keys, values);
}

}  // namespace

void lookup(Zone zone, Offset root, std::span<const uint32_t> keys, uint32_t* values) {
  dispatch(zone, root, keys, values);
}

void lookup(Zone zone, Offset root, std::span<const uint64_t> keys, uint32_t* values) {
  dispatch(zone, root, keys, values);
}

void lookup(Zone zone, Offset root, std::span<const Key128> keys, uint32_t* values) {
  dispatch(zone, root, keys, values);
}

void lookup(Zone zone, Offset root, std::span<const Key256> keys, uint32_t* values) {
  dispatch(zone, root, keys, values);
}

}  // namespace axle::trie
