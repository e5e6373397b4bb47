#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

#include "core/instant.h"
#include "core/wire.h"

namespace axle {

// Tells which peers are to blame when the way to the TUN is congested, so that the others keep their share.
class HeavySenders {
 public:
  // Counts a packet. Returns whether its peer is sending fast, and at least half as fast as the fastest.
  bool count(PeerId peer, Nanoseconds now) {
    if (now - halved_ >= kHalfLife) {
      const auto halvings = std::min<int64_t>((now - halved_) / kHalfLife, 31);
      for (uint32_t& count : counts_) count >>= halvings;
      most_ >>= halvings;
      halved_ = now;
    }
    const uint32_t count = ++counts_[number(peer) % counts_.size()];
    most_ = std::max(most_, count);
    return count > kNeverHeavy && count >= most_ / 2;
  }

 private:
  static constexpr Nanoseconds kHalfLife = std::chrono::milliseconds(10);
  static constexpr uint32_t kNeverHeavy = 128;

  std::array<uint32_t, 1024> counts_{};  // peers that share an entry share the blame
  uint32_t most_ = 0;
  Nanoseconds halved_{};
};

}  // namespace axle
