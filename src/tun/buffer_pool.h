#pragma once

#include <algorithm>
#include <atomic>
#include <new>

#include "core/pipeline/packet.h"
#include "os/mapping.h"

namespace axle {

// One thread's packet buffers. The last one freed is the next one used, so few are ever touched.
class BufferPool {
 public:
  BufferPool(size_t count, size_t max_inner_size)
      : stride_((std::max(max_inner_size, kSmallestRoom) + kInnerOffset + wire::kOverhead + wire::kTagSize) /
                    kCacheLine * kCacheLine +
                kCacheLine),
        memory_(Mapping::anonymous(count * stride_)),
        untouched_(memory_.bytes()) {}

  // Points `data` at the place for an inner packet. A datagram starts wire::kHeaderSize before it.
  bool allocate(Packet& packet) {
    if (free_ == nullptr) free_ = returned_.exchange(nullptr, std::memory_order_acquire);
    if (free_ == nullptr) {
      if (untouched_.empty()) return false;
      free_ = new (untouched_.data()) Label{this, nullptr};
      untouched_ = untouched_.subspan(stride_);
    }
    packet.buffer = free_;
    packet.data = reinterpret_cast<uint8_t*>(free_) + kInnerOffset;
    free_ = free_->next;
    return true;
  }

  // Takes a buffer of any pool that still exists, or none.
  void release(const Packet& packet) {
    auto* label = static_cast<Label*>(packet.buffer);
    if (label == nullptr) return;
    if (label->owner == this) {
      label->next = free_;
      free_ = label;
      return;
    }
    std::atomic<Label*>& returned = label->owner->returned_;
    label->next = returned.load(std::memory_order_relaxed);
    while (!returned.compare_exchange_weak(label->next, label, std::memory_order_release,
                                           std::memory_order_relaxed)) {
    }
  }

  // Enough for the largest inner packet, and also for its datagram.
  size_t inner_room() const { return stride_ - kInnerOffset - wire::kTagSize; }

 private:
  // At the start of each buffer.
  struct Label {
    BufferPool* owner;
    Label* next;  // while it is free
  };

  static constexpr size_t kInnerOffset = kCacheLine;
  static constexpr size_t kSmallestRoom = 1900;
  static_assert(sizeof(Label) + wire::kHeaderSize <= kInnerOffset);

  size_t stride_;
  Mapping memory_;
  Bytes untouched_;
  Label* free_ = nullptr;
  alignas(kCacheLine) std::atomic<Label*> returned_ = nullptr;  // by other threads
};

}  // namespace axle
