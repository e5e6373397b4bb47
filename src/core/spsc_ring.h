#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cstdint>
#include <span>

#include "core/bytes.h"

namespace axle {

// A bounded queue from one thread to one other. It holds no pointers and zeroed memory is an empty ring, so
// it also works between processes.
template <typename T, uint32_t capacity>
class SpscRing {
  static_assert(std::has_single_bit(capacity));

 public:
  // For the consumer.
  bool empty() const {
    return head_.load(std::memory_order_relaxed) == tail_.load(std::memory_order_relaxed);
  }

  // Both return how many items they moved.
  size_t push(std::span<const T> items) {
    const uint32_t head = head_.load(std::memory_order_relaxed);
    if (capacity - (head - tail_seen_) < items.size()) tail_seen_ = tail_.load(std::memory_order_acquire);
    const auto count = static_cast<uint32_t>(std::min<size_t>(items.size(), capacity - (head - tail_seen_)));
    for (uint32_t i = 0; i < count; ++i) slots_[(head + i) % capacity] = items[i];
    head_.store(head + count, std::memory_order_release);
    return count;
  }

  size_t pop(std::span<T> items) {
    const uint32_t tail = tail_.load(std::memory_order_relaxed);
    const auto count =
        static_cast<uint32_t>(std::min<size_t>(items.size(), head_.load(std::memory_order_acquire) - tail));
    if (count == 0) return 0;
    for (uint32_t i = 0; i < count; ++i) items[i] = slots_[(tail + i) % capacity];
    tail_.store(tail + count, std::memory_order_release);
    return count;
  }

 private:
  alignas(kCacheLine) std::atomic<uint32_t> head_;
  alignas(kCacheLine) uint32_t tail_seen_ = 0;  // the producer's copy, which spares it the consumer's line
  alignas(kCacheLine) std::atomic<uint32_t> tail_;
  alignas(kCacheLine) std::array<T, capacity> slots_;
};

}  // namespace axle
