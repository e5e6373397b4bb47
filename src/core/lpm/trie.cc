#include "core/lpm/trie.h"

#include "core/wire.h"

namespace axle::trie {
namespace {

// A key that has run out of nodes goes on through the empty node at offset 0, so no branch depends on a key.
template <typename Key>
[[gnu::always_inline]] inline void descend(Zone zone, Offset root, std::span<const Key> keys,
                                           uint32_t* values) {
  static_assert(kFlatLevels == 2);
  std::array<Offset, kMaxBurst> nodes;
  Offset any_node = 0;

  const FlatNode& top = zone.at<FlatNode>(root);
  for (size_t i = 0; i < keys.size(); ++i) {
    const Entry first = top[byte_at(keys[i], 0)];
    const Entry second = zone.at<FlatNode>(first.child)[byte_at(keys[i], 1)];
    values[i] = second.value != kNoMatch ? second.value : first.value;
    nodes[i] = second.child;
    any_node |= second.child;
    __builtin_prefetch(&zone.at<PackedNode>(second.child));
  }

  for (unsigned level = kFlatLevels; level < sizeof(Key) && any_node != 0; ++level) {
    any_node = 0;
    for (size_t i = 0; i < keys.size(); ++i) {
      const PackedNode& node = zone.at<PackedNode>(nodes[i]);
      const Entry entry = node.runs()[node.run_of(byte_at(keys[i], level))];
      const uint32_t so_far = values[i];
      values[i] = entry.value != kNoMatch ? entry.value : so_far;
      nodes[i] = entry.child;
      any_node |= entry.child;
    }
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

}  // namespace axle::trie
