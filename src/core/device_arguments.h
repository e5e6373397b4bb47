#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace axle {

// The value of `key` in a DPDK device string, such as "eth0" for "iface" in "net_af_packet0,iface=eth0".
inline std::optional<std::string_view> device_argument(std::string_view device, std::string_view key) {
  const std::string lead = ',' + std::string(key) + '=';
  const size_t at = device.find(lead);
  if (at == std::string_view::npos) return std::nullopt;
  const std::string_view rest = device.substr(at + lead.size());
  return rest.substr(0, rest.find(','));
}

}  // namespace axle
