#pragma once

#include <array>
#include <atomic>
#include <cstdint>

#include "core/wire.h"

namespace axle {

// Maps the hash of a source to the peers that were heard there, so that a masked datagram costs one mask and
// not one for each peer. An entry is only a guess that the mask then checks: a wrong one wastes a try, and a
// lost one comes back with the peer's next datagram. So any thread may write, with no more than a
// compare-and-swap.
class PeerHints {
 public:
  static constexpr size_t kWays = 16;

  void prefetch(uint64_t hash) const { __builtin_prefetch(&buckets_[index(hash)]); }

  // Returns peer 0 if there is none.
  PeerId first(uint64_t hash) const {
    for (const auto& way : buckets_[index(hash)].ways) {
      const uint32_t entry = way.load(std::memory_order_relaxed);
      if (entry >> 16 == tag(hash)) return PeerId{static_cast<uint16_t>(entry)};
    }
    return {};
  }

  template <typename Visit>
  void for_each(uint64_t hash, Visit visit) const {
    for (const auto& way : buckets_[index(hash)].ways) {
      const uint32_t entry = way.load(std::memory_order_relaxed);
      if (entry >> 16 == tag(hash)) visit(PeerId{static_cast<uint16_t>(entry)});
    }
  }

  void insert(uint64_t hash, PeerId peer) {
    auto& ways = buckets_[index(hash)].ways;
    const uint32_t entry = tag(hash) << 16 | number(peer);
    for (const auto& way : ways) {
      if (way.load(std::memory_order_relaxed) == entry) return;
    }
    for (auto& way : ways) {
      if (replace(way, 0, entry)) return;
    }
    ways[number(peer) % kWays].store(entry, std::memory_order_relaxed);
  }

  void erase(uint64_t hash, PeerId peer) {
    for (auto& way : buckets_[index(hash)].ways) replace(way, tag(hash) << 16 | number(peer), 0);
  }

 private:
  // A quarter full with 65,534 peers. Pages that no peer hashes to are never touched.
  static constexpr unsigned kIndexBits = 14;

  struct alignas(kCacheLine) Bucket {
    std::array<std::atomic<uint32_t>, kWays> ways;
  };

  static size_t index(uint64_t hash) { return static_cast<size_t>(hash >> (64 - kIndexBits)); }
  static uint32_t tag(uint64_t hash) { return (static_cast<uint32_t>(hash >> 32) & 0xffff) | 0x8000; }

  static bool replace(std::atomic<uint32_t>& way, uint32_t from, uint32_t to) {
    return way.load(std::memory_order_relaxed) == from &&
           way.compare_exchange_strong(from, to, std::memory_order_relaxed);
  }

  std::array<Bucket, size_t{1} << kIndexBits> buckets_;
};

}  // namespace axle
