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
  std::vector<Ipv4Prefix> addresses;  // 1 to kMaxPortAddresses
  std::optional<Ipv4Address> gateway;
  uint16_t vlan = 0;  // 0 is untagged

  bool operator==(const PortConfig&) const = default;
};

}  // namespace axle
