#pragma once

#include <array>
#include <atomic>
#include <optional>

#include "core/endpoint_hash.h"
#include "core/ethernet.h"
#include "core/instant.h"

namespace axle {

// Behind which peer each Ethernet station was last seen. It lies outside the generations, and all workers
// write it: an entry is one word, which changes by compare-and-swap. All zeros is an empty table.
class MacTable {
 public:
  static constexpr size_t kBuckets = 1 << 14;
  static constexpr size_t kWays = 8;

  // What each call needs to know.
  struct View {
    const HashSeed& seed;
    uint32_t now;  // seconds of the steady clock
    uint32_t ageing;
  };

  enum class Lesson : uint8_t { kKnown, kNew, kMoved, kOverLimit, kNoRoom };

  struct Station {
    ethernet::Mac mac;
    PeerId peer;
    uint32_t age;
  };

  void prefetch(const HashSeed& seed, ethernet::Mac mac) const {
    __builtin_prefetch(&buckets_[index(seed, mac)]);
  }
  std::optional<PeerId> find(const View& view, ethernet::Mac mac) const;
  // Renews its entry, if it has one for that peer.
  bool refresh(const View& view, ethernet::Mac mac, PeerId peer);
  // `limit` is the most that the peer may hold.
  Lesson learn(const View& view, ethernet::Mac mac, PeerId peer, uint32_t limit);
  // Removes what has aged from a bucket, which gives it back to its peer's limit.
  void sweep(const View& view, size_t bucket);
  // For when no worker runs, since one may have died between an entry and its count.
  void recount();

  template <typename Visit>
  void for_each(const View& view, Visit visit) const {
    if (!is_used_.load(std::memory_order_relaxed)) return;
    for (const Bucket& bucket : buckets_) {
      for (size_t way = 0; way < kWays; ++way) {
        const uint64_t entry = bucket.entries[way].load(std::memory_order_acquire);
        if (const uint32_t age = bucket.age(way, view); entry != 0 && age <= view.ageing)
          visit(Station{mac_of(entry), peer_of(entry), age});
      }
    }
  }

 private:
  struct alignas(kCacheLine) Bucket {
    // Another worker's round may have begun a second later.
    uint32_t age(size_t way, const View& view) const {
      return view.now - std::min(view.now, seen[way].load(std::memory_order_relaxed));
    }

    std::array<std::atomic<uint64_t>, kWays> entries;
    std::array<std::atomic<uint32_t>, kWays> seen;
  };

  static uint64_t entry_for(ethernet::Mac mac, PeerId peer) {
    return static_cast<uint64_t>(mac) << 16 | number(peer);
  }
  static ethernet::Mac mac_of(uint64_t entry) { return ethernet::Mac{entry >> 16}; }
  static PeerId peer_of(uint64_t entry) { return PeerId{static_cast<uint16_t>(entry)}; }
  static size_t index(const HashSeed& seed, ethernet::Mac mac) {
    const uint64_t product = static_cast<uint64_t>(mac) * (seed[0] | 1);
    return static_cast<size_t>((product ^ product >> 32) * (seed[1] | 1) >> 50);
  }
  static_assert(kBuckets == 1 << (64 - 50));

  bool replace(std::atomic<uint64_t>& place, uint64_t from, uint64_t to);

  std::array<Bucket, kBuckets> buckets_;
  // For each peer. It can be below 0 for a moment, if an entry is gone before it is counted.
  std::array<std::atomic<int32_t>, 1 << 16> held_;
  std::atomic<bool> is_used_;  // so that other nodes never touch these pages
};

}  // namespace axle
