#include "core/lpm/trie_builder.h"

#include <algorithm>
#include <tuple>

namespace axle::trie {
namespace {

template <typename Key>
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
typename Builder<Key>::Prefix Builder<Key>::make_prefix(Key key, unsigned length) {
  const unsigned level = length == 0 ? 0 : (length - 1) / 8;
  return {static_cast<uint8_t>(level), first_bits(key, length), static_cast<uint8_t>(length)};
}

template <typename Key>
void Builder<Key>::set(Key key, unsigned length, uint32_t value) {
  const Prefix prefix = make_prefix(key, length);
  changed_.push_back(prefix);
  if (value == kNoMatch) {
    values_.erase(prefix);
  } else {
    values_[prefix] = value;
  }
}

template <typename Key>
Offset Builder<Key>::build(Draft& draft, Offset root) {
  if (changed_.empty()) return root;
  std::sort(changed_.begin(), changed_.end(), [](const Prefix& a, const Prefix& b) {
    return std::tie(a.key, a.level) < std::tie(b.key, b.level);
  });
  return rebuild(draft, root, 0, changed_);
}

// `changes` all end in this node or below it. In their order, those that end here come before those that go
// on through the same entry.
template <typename Key>
Offset Builder<Key>::rebuild(Draft& draft, Offset node, unsigned level,
                             std::span<const Prefix> changes) const {
  FlatNode entries = take_node(draft, node, level);
  bool values_changed = false;
  for (auto first = changes.begin(); first != changes.end();) {
    if (first->level == level) {
      values_changed = true;
      ++first;
      continue;
    }
    const uint8_t byte = byte_at(first->key, level);
    const auto last = std::find_if(first, changes.end(),
                                   [&](const Prefix& change) { return byte_at(change.key, level) != byte; });
    entries[byte].child = rebuild(draft, entries[byte].child, level + 1, {first, last});
    first = last;
  }
  if (values_changed) paint(entries, level, changes.front().key);
  return write_node(draft, entries, level);
}

template <typename Key>
void Builder<Key>::paint(FlatNode& entries, unsigned level, Key any_key_inside) const {
  for (Entry& entry : entries) entry.value = kNoMatch;
  const Key path = first_bits(any_key_inside, 8 * level);
  for (auto it = values_.lower_bound({static_cast<uint8_t>(level), path, 0}); it != values_.end(); ++it) {
    const auto& [prefix, value] = *it;
    if (prefix.level != level || first_bits(prefix.key, 8 * level) != path) break;
    const size_t width = size_t{1} << (8 * (level + 1) - prefix.length);
    for (Entry& entry : std::span(entries).subspan(byte_at(prefix.key, level), width)) entry.value = value;
  }
}

template class Builder<uint32_t>;
template class Builder<uint64_t>;

}  // namespace axle::trie
