#pragma once

#include <algorithm>
#include <cstdint>

#include "core/address.h"
#include "core/token_bucket.h"
#include "core/wire.h"

namespace axle {

// The most that a peer may send and be sent, in kilobits a second. 0 is no limit.
struct RateLimit {
  uint32_t rx_kbps = 0;
  uint32_t tx_kbps = 0;

  bool operator==(const RateLimit&) const = default;
};

// Charges what the packet takes of the underlay, since that is what a limit protects.
inline bool is_within_limit(TokenBucket& bucket, uint32_t kbps, size_t inner_size, Nanoseconds now,
                            Family over = Family::kIpv4) {
  // Dropped packets can make TCP sit out its shortest timeout of 200 ms, and it must be able to catch up.
  constexpr uint64_t kBurstsInASecond = 4;
  constexpr uint64_t kSmallestBurst = 16 * uint64_t{1500};
  const uint64_t bytes = uint64_t{kbps} * 125;
  const auto burst =
      static_cast<uint32_t>(std::clamp<uint64_t>(bytes / kBurstsInASecond, kSmallestBurst, UINT32_MAX));
  const size_t overhead = over == Family::kIpv4 ? wire::kOverheadOverIpv4 : wire::kOverheadOverIpv6;
  return bucket.take(static_cast<uint32_t>(inner_size + overhead), {bytes, burst}, now);
}

}  // namespace axle
