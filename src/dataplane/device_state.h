// What a device says about itself while it runs.
#pragma once

#include <cstdint>

namespace axle {

struct LinkState {
  bool is_up = false;
  uint32_t speed_mbps = 0;  // 0 if it is not known
};

// Totals since the device was opened.
struct DeviceDrops {
  uint64_t missed = 0;
  uint64_t no_mbuf = 0;
  uint64_t rx_errors = 0;
  uint64_t tx_errors = 0;
};

}  // namespace axle
