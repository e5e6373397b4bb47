#pragma once

#include "core/address.h"
#include "core/error.h"

namespace axle::loadgen {

// Spreads spokes over the hosts of a prefix first and over ports after that, so each has an endpoint to
// itself.
inline Endpoint nth_endpoint(Ipv4Prefix sources, size_t index) {
  constexpr size_t kFirstPort = 20'000;
  const bool has_broadcast = sources.length < 31;
  const uint64_t hosts = (uint64_t{1} << (32 - sources.length)) - (has_broadcast ? 2 : 0);
  const uint64_t port = kFirstPort + index / hosts;
  if (port > UINT16_MAX)
    throw Error("{} has too few addresses for so many peers; give --sources a /31 or more",
                to_string(sources));
  const auto host = static_cast<uint32_t>(index % hosts + (has_broadcast ? 1 : 0));
  return {IpAddress(Ipv4Address{sources.network().address.value + host}), static_cast<uint16_t>(port)};
}

}  // namespace axle::loadgen
