#include "core/region/mac_table.h"

namespace axle {

using ethernet::Mac;

std::optional<PeerId> MacTable::find(const View& view, Mac mac) const {
  const Bucket& bucket = buckets_[index(view.seed, mac)];
  for (size_t way = 0; way < kWays; ++way) {
    const uint64_t entry = bucket.entries[way].load(std::memory_order_acquire);
    if (mac_of(entry) == mac && bucket.age(way, view) <= view.ageing) return peer_of(entry);
  }
  return std::nullopt;
}

// Two workers can enter one station at once. All use the first entry, and the other ages.
bool MacTable::refresh(const View& view, Mac mac, PeerId peer) {
  Bucket& bucket = buckets_[index(view.seed, mac)];
  for (size_t way = 0; way < kWays; ++way) {
    const uint64_t entry = bucket.entries[way].load(std::memory_order_relaxed);
    if (mac_of(entry) != mac) continue;
    if (peer_of(entry) != peer) return false;
    if (bucket.age(way, view) != 0) bucket.seen[way].store(view.now, std::memory_order_relaxed);
    return true;
  }
  return false;
}

MacTable::Lesson MacTable::learn(const View& view, Mac mac, PeerId peer, uint32_t limit) {
  if (refresh(view, mac, peer)) return Lesson::kKnown;
  if (held_[number(peer)].load(std::memory_order_relaxed) >= int64_t{limit}) return Lesson::kOverLimit;
  is_used_.store(true, std::memory_order_relaxed);

  Bucket& bucket = buckets_[index(view.seed, mac)];
  for (const Mac wanted : {mac, Mac{}}) {
    for (size_t way = 0; way < kWays; ++way) {
      const uint64_t entry = bucket.entries[way].load(std::memory_order_relaxed);
      if (mac_of(entry) != wanted) continue;
      const bool has_moved = entry != 0 && bucket.age(way, view) <= view.ageing;
      // The time goes first, or a sweep could take the new entry for an old one.
      bucket.seen[way].store(view.now, std::memory_order_relaxed);
      if (replace(bucket.entries[way], entry, entry_for(mac, peer)))
        return has_moved ? Lesson::kMoved : Lesson::kNew;
    }
  }
  return Lesson::kNoRoom;
}

void MacTable::sweep(const View& view, size_t bucket_index) {
  Bucket& bucket = buckets_[bucket_index];
  for (size_t way = 0; way < kWays; ++way) {
    const uint64_t entry = bucket.entries[way].load(std::memory_order_acquire);
    if (entry != 0 && bucket.age(way, view) > view.ageing) replace(bucket.entries[way], entry, 0);
  }
}

void MacTable::recount() {
  if (!is_used_.load(std::memory_order_relaxed)) return;
  for (std::atomic<int32_t>& count : held_) count = 0;
  for (const Bucket& bucket : buckets_) {
    for (const uint64_t entry : bucket.entries) held_[number(peer_of(entry))] += entry != 0 ? 1 : 0;
  }
}

bool MacTable::replace(std::atomic<uint64_t>& place, uint64_t from, uint64_t to) {
  if (!place.compare_exchange_strong(from, to, std::memory_order_release, std::memory_order_relaxed))
    return false;
  if (to != 0) held_[number(peer_of(to))].fetch_add(1, std::memory_order_relaxed);
  if (from != 0) held_[number(peer_of(from))].fetch_sub(1, std::memory_order_relaxed);
  return true;
}

}  // namespace axle
