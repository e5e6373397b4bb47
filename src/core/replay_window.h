#pragma once

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstdint>
#include <utility>

namespace axle {

// Accepts each sequence number once, and none that lies `size` or more behind the highest.
// It is a view: the highest number and the ring of bits belong to a session.
class ReplayWindow {
 public:
  static constexpr uint32_t words_for(uint32_t size) { return std::bit_ceil(size) / 64; }

  ReplayWindow(uint64_t& highest, uint64_t* words, uint32_t size)
      : highest_(highest), words_(words), size_(size), bit_mask_(std::bit_ceil(size) - 1) {}

  void prefetch(uint64_t sequence) const { __builtin_prefetch(&words_[(sequence & bit_mask_) / 64], 1); }

  bool accept(uint64_t sequence) {
    uint64_t& word = words_[(sequence & bit_mask_) / 64];
    const uint64_t bit = uint64_t{1} << sequence % 64;
    if (sequence > highest_) [[likely]] {
      const uint64_t first_skipped = std::exchange(highest_, sequence) + 1;
      // In this order, a worker that dies in between leaves numbers wrongly refused and none wrongly open.
      std::atomic_signal_fence(std::memory_order_release);
      forget(first_skipped, sequence - first_skipped);
    } else if (highest_ - sequence >= size_ || (word & bit) != 0) {
      return false;
    }
    word |= bit;
    return true;
  }

  void clear() {
    highest_ = 0;
    forget(0, bit_mask_ + 1);
  }

  // Refuses `sequence` and all before it.
  void close_through(uint64_t sequence) {
    highest_ = sequence;
    std::fill_n(words_, (bit_mask_ + 1) / 64, ~uint64_t{0});
  }

 private:
  // Numbers that were skipped take over bits that older ones have set.
  void forget(uint64_t first, uint64_t count) {
    count = std::min(count, bit_mask_ + 1);
    while (count != 0) {
      const uint64_t run = std::min(count, 64 - first % 64);
      words_[(first & bit_mask_) / 64] &= ~(~uint64_t{0} >> (64 - run) << first % 64);
      first += run;
      count -= run;
    }
  }

  uint64_t& highest_;
  uint64_t* words_;
  uint32_t size_;
  uint64_t bit_mask_;
};

}  // namespace axle
