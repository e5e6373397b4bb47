#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "core/address.h"
#include "core/device_kind.h"

namespace axle {

struct PortConfig {
  std::string device;
  DeviceKind kind = DeviceKind::kKernelInterface;
  std::vector<Ipv4Prefix> addresses;  // up to kMaxPortAddresses
  std::optional<Ipv4Address> gateway;
  uint16_t vlan = 0;    // 0 is untagged
  uint16_t mtu = 0;     // of a PCI port; 0 leaves it to the engine
  uint16_t queues = 0;  // likewise

  // The interface stays the host's, with its addresses and routes.
  bool is_shared() const { return addresses.empty(); }

  bool operator==(const PortConfig&) const = default;
};

}  // namespace axle
