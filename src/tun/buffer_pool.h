#pragma once

#include <algorithm>
#include <vector>

#include "core/pipeline/packet.h"
#include "os/mapping.h"

namespace axle {

// One thread's packet buffers. The last one freed is the next one used, so few are ever touched.
class BufferPool {
 public:
  BufferPool(size_t count, size_t max_inner_size)
      : stride_((std::max(max_inner_size, kSmallestRoom) + kInnerOffset + wire::kTagSize) / kCacheLine *
                    kCacheLine +
                kCacheLine),
        memory_(Mapping::anonymous(count * stride_)) {
    free_.reserve(count);
    for (size_t i = count; i-- > 0;) free_.push_back(memory_.bytes().data() + i * stride_);
  }

  // Points `data` at the place for an inner packet. A datagram starts wire::kHeaderSize before it.
  bool allocate(Packet& packet) {
    if (free_.empty()) return false;
    packet.buffer = free_.back();
    packet.data = free_.back() + kInnerOffset;
    free_.pop_back();
    return true;
  }

  void release(const Packet& packet) { free_.push_back(static_cast<uint8_t*>(packet.buffer)); }

  // More than max_inner_size, so that a packet which was cut off to fit is seen to be oversized.
  size_t inner_room() const { return stride_ - kInnerOffset - wire::kTagSize; }

 private:
  static constexpr size_t kInnerOffset = kCacheLine;
  static constexpr size_t kSmallestRoom = 2000;

  size_t stride_;
  Mapping memory_;
  std::vector<uint8_t*> free_;
};

}  // namespace axle
