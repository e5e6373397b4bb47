#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <optional>

#include "core/pipeline/packet.h"

namespace axle {

// Masked datagrams from unknown sources, waiting to be tried against every peer. Sources are hashed into
// lanes that are served in turn, and a full queue sheds from its longest lane, so one source cannot crowd out
// the rest.
class ScanQueue {
 public:
  static constexpr size_t kCapacity = 256;

  ScanQueue() {
    for (size_t i = 0; i < kCapacity; ++i) next_[i] = static_cast<uint16_t>(i + 1);
  }

  bool empty() const { return size_ == 0; }

  // Returns the packet that had to go for lack of room, which may be this one.
  std::optional<Packet> push(const Packet& packet, uint64_t source_hash) {
    const auto lane = static_cast<size_t>(source_hash >> (64 - kLaneBits));
    std::optional<Packet> shed;
    if (size_ == kCapacity) {
      const auto longest =
          static_cast<size_t>(std::max_element(lengths_.begin(), lengths_.end()) - lengths_.begin());
      if (lengths_[longest] <= lengths_[lane] + 1) return packet;
      shed = pop_from(longest);
    }

    const uint16_t slot = first_free_;
    first_free_ = next_[slot];
    packets_[slot] = packet;
    (lengths_[lane] == 0 ? heads_[lane] : next_[tails_[lane]]) = slot;
    tails_[lane] = slot;
    ++lengths_[lane];
    ++size_;
    occupied_ |= uint64_t{1} << lane;
    return shed;
  }

  // The queue must not be empty.
  Packet pop() {
    const auto after_last = static_cast<int>(last_lane_ + 1);
    last_lane_ = (after_last + std::countr_zero(std::rotr(occupied_, after_last))) % kLanes;
    return pop_from(last_lane_);
  }

 private:
  static constexpr unsigned kLaneBits = 6;
  static constexpr size_t kLanes = size_t{1} << kLaneBits;

  Packet pop_from(size_t lane) {
    const uint16_t slot = heads_[lane];
    heads_[lane] = next_[slot];
    next_[slot] = first_free_;
    first_free_ = slot;
    --size_;
    if (--lengths_[lane] == 0) occupied_ ^= uint64_t{1} << lane;
    return packets_[slot];
  }

  std::array<Packet, kCapacity> packets_;
  std::array<uint16_t, kCapacity> next_;  // in the slot's lane, or among the free slots
  std::array<uint16_t, kLanes> heads_{};
  std::array<uint16_t, kLanes> tails_{};
  std::array<uint16_t, kLanes> lengths_{};
  uint64_t occupied_ = 0;
  size_t last_lane_ = 0;
  size_t size_ = 0;
  uint16_t first_free_ = 0;
};

}  // namespace axle
