#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cstdint>
#include <span>

#include "core/prefetch.h"

namespace axle {

// A bounded queue from one thread to one other. It holds no pointers and zeroed memory is an empty ring, so
// it also works between processes.
//
// Each step of a hand-over waits for a cache line from the other core. So each side keeps its own copy of
// both positions, and the prepare calls start the transfers early.
template <typename T, uint32_t capacity>
class SpscRing {
  static_assert(std::has_single_bit(capacity));

 public:
  void prepare_push(uint32_t count) const {
    for (uint32_t i = 0; i < count; ++i) prefetch_for_writing(&slots_[(producer_.head + i) % capacity]);
  }

  // Pushes item_at(0), item_at(1) and so on. Returns how many fit.
  template <typename ItemAt>
  size_t push(size_t wanted, ItemAt item_at) {
    const uint32_t head = producer_.head;
    if (capacity - (head - producer_.tail) < wanted) producer_.tail = tail_.load(std::memory_order_acquire);
    const auto count = static_cast<uint32_t>(std::min<size_t>(wanted, capacity - (head - producer_.tail)));
    for (uint32_t i = 0; i < count; ++i) slots_[(head + i) % capacity] = item_at(i);
    producer_.head = head + count;
    head_.store(head + count, std::memory_order_release);
    return count;
  }

  bool push(const T& item) {
    return push(1, [&](size_t) { return item; }) == 1;
  }

  // The rest is for the consumer.
  bool empty() const { return head_.load(std::memory_order_relaxed) == consumer_.tail; }

  // The first some time before the second.
  void prepare_to_look() const { __builtin_prefetch(&head_); }
  void prepare_pop(uint32_t most) {
    consumer_.head = head_.load(std::memory_order_acquire);
    const uint32_t count = std::min(most, consumer_.head - consumer_.tail);
    for (uint32_t i = 0; i < count; ++i) __builtin_prefetch(&slots_[(consumer_.tail + i) % capacity]);
  }

  // Returns how many it took, which is 0 only if the ring is empty.
  size_t pop(std::span<T> items) {
    const uint32_t tail = consumer_.tail;
    if (consumer_.head == tail) consumer_.head = head_.load(std::memory_order_acquire);
    const auto count = static_cast<uint32_t>(std::min<size_t>(items.size(), consumer_.head - tail));
    if (count == 0) return 0;
    for (uint32_t i = 0; i < count; ++i) items[i] = slots_[(tail + i) % capacity];
    consumer_.tail = tail + count;
    tail_.store(tail + count, std::memory_order_release);
    return count;
  }

 private:
  // CPUs fetch lines in pairs.
  static constexpr size_t kApart = 2 * kCacheLine;

  struct Positions {
    uint32_t head = 0;
    uint32_t tail = 0;
  };

  alignas(kApart) Positions producer_;
  alignas(kApart) std::atomic<uint32_t> head_;
  alignas(kApart) Positions consumer_;
  alignas(kApart) std::atomic<uint32_t> tail_;
  alignas(kApart) std::array<T, capacity> slots_;
};

}  // namespace axle
