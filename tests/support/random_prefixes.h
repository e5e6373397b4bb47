#pragma once

#include <random>
#include <vector>

#include "core/address.h"

namespace axle::test {

// Lengths roughly as in the Internet's routing table, with some host routes, spread over all addresses.
inline std::vector<Ipv4Prefix> random_prefixes(size_t count, std::mt19937_64& random) {
  std::vector<double> weights(33, 0.0);
  for (size_t length = 8; length <= 15; ++length) weights[length] = 0.05;
  for (size_t length = 16; length <= 21; ++length) weights[length] = 2.5;
  for (size_t length = 25; length <= 31; ++length) weights[length] = 0.2;
  weights[22] = weights[23] = 11;
  weights[24] = 59;
  weights[32] = 2;
  std::discrete_distribution<int> length(weights.begin(), weights.end());

  std::vector<Ipv4Prefix> prefixes(count);
  for (Ipv4Prefix& prefix : prefixes) {
    prefix = Ipv4Prefix{{static_cast<uint32_t>(random())}, static_cast<uint8_t>(length(random))}.network();
  }
  return prefixes;
}

// An address inside one of the prefixes.
inline uint32_t random_address(const std::vector<Ipv4Prefix>& prefixes, std::mt19937_64& random) {
  const Ipv4Prefix prefix = prefixes[random() % prefixes.size()];
  return prefix.address.value | (static_cast<uint32_t>(random()) & ~prefix.mask());
}

}  // namespace axle::test
