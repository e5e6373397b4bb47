#pragma once

#include <algorithm>
#include <cstdint>
#include <string>
#include <vector>

#include "core/address.h"
#include "core/device_kind.h"

namespace axle {

struct PortConfig {
  std::string device;
  DeviceKind kind = DeviceKind::kKernelInterface;
  std::vector<IpPrefix> addresses;  // up to kMaxPortAddresses
  std::vector<IpAddress> gateways;  // at most one of each family
  uint16_t vlan = 0;                // 0 is untagged
  uint16_t mtu = 0;                 // of a PCI port; 0 leaves it to the engine
  uint16_t queues = 0;              // likewise

  // The interface stays the host's, with its addresses and routes.
  bool is_shared() const { return addresses.empty(); }
  bool has_address_of(Family family) const {
    return std::ranges::count(addresses, family, &IpPrefix::family) != 0;
  }

  bool operator==(const PortConfig&) const = default;
};

}  // namespace axle
