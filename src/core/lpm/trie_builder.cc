#include "core/lpm/trie_builder.h"

#include <algorithm>
#include <tuple>

namespace axle::trie {
namespace {

template <size_t kSize>
std::array<uint8_t, kSize> first_bits(std::array<uint8_t, kSize> key, unsigned count) {
  for (unsigned i = count / 8; i < kSize; ++i)
    key[i] &= static_cast<uint8_t>(i == count / 8 ? 0xff00 >> count % 8 : 0);
  return key;
}

template <std::unsigned_integral Key>
Key first_bits(Key key, unsigned count) {
  return count == 0 ? 0 : key & ~Key{0} << (8 * sizeof(Key) - count);
}

size_t packed_size(const PackedNode& node) {
  return sizeof(PackedNode) + (node.run_of(255) + 1) * sizeof(Entry);
}

// Reads a node that is about to be replaced.
FlatNode take_node(Draft& draft, Offset offset, unsigned level) {
  if (level < kFlatLevels) {
    draft.replace(offset, sizeof(FlatNode));
    return draft.zone().at<FlatNode>(offset);
  }
  const PackedNode& node = draft.zone().at<PackedNode>(offset);
  draft.replace(offset, packed_size(node));
  FlatNode entries;
  const Entry* run = node.runs();
  for (unsigned byte = 0; byte < 256; ++byte) {
    run += node.run_starts[byte / 64] >> byte % 64 & 1;
    entries[byte] = *run;
  }
  return entries;
}

Offset write_node(Draft& draft, const FlatNode& entries, unsigned level) {
  PackedNode header{};
  FlatNode runs;
  runs[0] = entries[0];
  uint16_t last_run = 0;
  for (unsigned byte = 1; byte < 256; ++byte) {
    if (byte % 64 == 0) header.starts_before[byte / 64] = last_run;
    if (entries[byte] == entries[byte - 1]) continue;
    header.run_starts[byte / 64] |= uint64_t{1} << byte % 64;
    runs[++last_run] = entries[byte];
  }
  if (last_run == 0 && entries[0] == Entry{}) return 0;

  if (level < kFlatLevels) {
    const Offset offset = draft.allocate(sizeof(FlatNode));
    draft.zone().at<FlatNode>(offset) = entries;
    return offset;
  }
  const Offset offset = draft.allocate(packed_size(header));
  PackedNode& node = draft.zone().at<PackedNode>(offset);
  node = header;
  std::copy_n(runs.begin(), last_run + 1, node.runs());
  return offset;
}

}  // namespace

template <typename Key>
void Builder<Key>::set(Key key, unsigned length, uint32_t value) {
  const unsigned level = length == 0 ? 0 : (length - 1) / 8;
  const Place place{first_bits(key, 8 * level), static_cast<uint8_t>(level)};
  const Stretch stretch{byte_at(first_bits(key, length), level), static_cast<uint8_t>(length - 8 * level),
                        value};
  if (changed_.empty() || changed_.back() != place) changed_.push_back(place);

  const auto node = stretches_.try_emplace(place).first;
  std::vector<Stretch>& stretches = node->second;
  const auto [same, after] =
      std::equal_range(stretches.begin(), stretches.end(), stretch, [](const Stretch& a, const Stretch& b) {
        return std::tie(a.first, a.length) < std::tie(b.first, b.length);
      });
  const auto gap = stretches.erase(same, after);
  if (value != kNoMatch) stretches.insert(gap, stretch);
  if (stretches.empty()) stretches_.erase(node);
}

template <typename Key>
Offset Builder<Key>::build(Draft& draft, Offset root) {
  if (changed_.empty()) return root;
  std::sort(changed_.begin(), changed_.end());
  changed_.erase(std::unique(changed_.begin(), changed_.end()), changed_.end());
  return rebuild(draft, root, 0, changed_);
}

// `changes` are this node and nodes below it.
template <typename Key>
Offset Builder<Key>::rebuild(Draft& draft, Offset node, unsigned level,
                             std::span<const Place> changes) const {
  FlatNode entries = take_node(draft, node, level);
  auto first = changes.begin();
  if (first->level == level) paint(entries, *first++);
  while (first != changes.end()) {
    const uint8_t byte = byte_at(first->path, level);
    const auto last = std::find_if(first, changes.end(),
                                   [&](const Place& change) { return byte_at(change.path, level) != byte; });
    entries[byte].child = rebuild(draft, entries[byte].child, level + 1, {first, last});
    first = last;
  }
  return write_node(draft, entries, level);
}

template <typename Key>
void Builder<Key>::paint(FlatNode& entries, Place place) const {
  for (Entry& entry : entries) entry.value = kNoMatch;
  const auto node = stretches_.find(place);
  if (node == stretches_.end()) return;
  for (const Stretch& stretch : node->second) {
    for (Entry& entry : std::span(entries).subspan(stretch.first, 256 >> stretch.length))
      entry.value = stretch.value;
  }
}

template class Builder<uint32_t>;
template class Builder<uint64_t>;
template class Builder<Key128>;
template class Builder<Key256>;

}  // namespace axle::trie
