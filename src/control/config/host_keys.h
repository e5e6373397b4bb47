// The keys that change the host's own networking, and the numbers that stand for a node there.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "core/address.h"

namespace axle {

struct FullTunnelConfig {
  bool has_kill_switch = true;
  // `allow_lan` is either true or a list.
  bool allows_private_lan = false;
  std::vector<IpPrefix> allowed_lan;
  std::vector<IpAddress> dns;
  std::vector<IpAddress> bootstrap_dns;

  bool operator==(const FullTunnelConfig&) const = default;
};

struct ExitConfig {
  std::vector<std::string> uplinks;  // with none, the devices of the default routes
  std::vector<IpPrefix> allowed;

  bool operator==(const ExitConfig&) const = default;
};

inline constexpr std::array kFamilies{Family::kIpv4, Family::kIpv6};

// On the addresses and routes that axled adds. No routing daemon is known to use it.
inline constexpr uint8_t kOwnProtocol = 65;

// On the packets that may bypass a full tunnel. It has none of the bits that Tailscale, Kubernetes and mwan3
// test.
inline constexpr uint32_t kBypassMark = 0x4100'00a1;

// A node's own routing table and its two rules. They follow from the TUN's name, so that nodes on one host
// keep apart and `axle down` needs no record to find them. BusyBox takes no table above 1023.
struct RoutingNumbers {
  explicit RoutingNumbers(std::string_view tun_name) {
    uint32_t hash = 0;
    for (const char letter : tun_name) hash = (31 * hash + static_cast<uint8_t>(letter)) % 349;
    table = 650 + hash;
  }

  // Of the rule that lets the main table's narrower routes win, and of the one that leads to ours.
  uint32_t first_priority() const { return 30'000 + 2 * table; }
  uint32_t second_priority() const { return first_priority() + 1; }

  uint32_t table;
};

// nft has no way to quote these.
inline bool fits_nftables(std::string_view device) {
  return device.find_first_of("\"\\*") == std::string_view::npos;
}

}  // namespace axle
