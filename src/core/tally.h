// A number that one thread adds to and any thread reads, so adding needs no locked instruction.
#pragma once

#include <atomic>
#include <cstdint>
#include <type_traits>

namespace axle {

class WholeTally {
 public:
  void add(uint64_t amount) { value_.store(get() + amount, std::memory_order_relaxed); }
  uint64_t get() const { return value_.load(std::memory_order_relaxed); }

 private:
  std::atomic<uint64_t> value_;
};

// For CPUs that cannot store 64 bits at once, where each access to the above would take a lock. A carry goes
// to one copy of the high half before the low half changes, and to the other after it. Readers go the other
// way, so the copies agree only if the low half belongs to them.
class SplitTally {
 public:
  void add(uint64_t amount) {
    const uint32_t old_high = high_after_.load(std::memory_order_relaxed);
    const uint64_t sum = (uint64_t{old_high} << 32 | low_.load(std::memory_order_relaxed)) + amount;
    const auto high = static_cast<uint32_t>(sum >> 32);
    if (high != old_high) {
      high_before_.store(high, std::memory_order_relaxed);
      std::atomic_thread_fence(std::memory_order_release);
    }
    low_.store(static_cast<uint32_t>(sum), std::memory_order_relaxed);
    if (high != old_high) high_after_.store(high, std::memory_order_release);
  }

  uint64_t get() const {
    for (;;) {
      const uint32_t high = high_after_.load(std::memory_order_acquire);
      const uint32_t low = low_.load(std::memory_order_acquire);
      if (high_before_.load(std::memory_order_relaxed) == high) return uint64_t{high} << 32 | low;
    }
  }

 private:
  std::atomic<uint32_t> high_before_;
  std::atomic<uint32_t> low_;
  std::atomic<uint32_t> high_after_;
};

using Tally = std::conditional_t<std::atomic<uint64_t>::is_always_lock_free, WholeTally, SplitTally>;

}  // namespace axle
