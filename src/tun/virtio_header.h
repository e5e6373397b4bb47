#pragma once

#include <cstdint>

namespace axle {

// What comes before each packet on a TUN with offloads, in the host's byte order. Linux's own header for it
// does not compile as C++.
struct VirtioHeader {
  static constexpr uint8_t kNeedsChecksum = 1;
  static constexpr uint8_t kWhole = 0, kTcpV4 = 1, kTcpV6 = 4, kUdp = 5, kWithEcn = 0x80;

  uint8_t flags = 0;
  uint8_t kind = kWhole;  // how to cut it into segments
  uint16_t headers_size = 0;
  uint16_t segment_size = 0;  // of each payload but the last
  // The checksum covers all from its start on, and its field holds the pseudo-header's sum so far.
  uint16_t checksum_start = 0;
  uint16_t checksum_offset = 0;  // from that start
};

static_assert(sizeof(VirtioHeader) == 10);

}  // namespace axle
