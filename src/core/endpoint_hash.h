#pragma once

#include <array>
#include <cstdint>

#include "core/address.h"

namespace axle {

// Random for each region, so that a stranger cannot aim at a bucket.
using HashSeed = std::array<uint64_t, 3>;

// The high bits are the good ones.
inline uint64_t hash_endpoint(const HashSeed& seed, const IpAddress& address, uint16_t port) {
  const uint64_t sum =
      address.word(0) * (seed[0] | 1) + address.word(1) * (seed[1] | 1) + port * (seed[2] | 1);
  return (sum ^ sum >> 32) * 0x9e37'79b9'7f4a'7c15;
}

}  // namespace axle
