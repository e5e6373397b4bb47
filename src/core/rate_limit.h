#pragma once

#include <cstdint>

namespace axle {

// The most that a peer may send and be sent, in kilobits a second. 0 is no limit.
struct RateLimit {
  uint32_t rx_kbps = 0;
  uint32_t tx_kbps = 0;
};

}  // namespace axle
