#pragma once

#include <array>
#include <cstdint>
#include <span>

#include "core/ethernet.h"
#include "core/instant.h"
#include "core/wire.h"

namespace axle {

// What stays the same for the life of a region.
struct Settings {
  PeerId local_id{};
  bool masked = true;
  // Answer from the address that the peer dialled. A spoke does not, since its uplink may change.
  bool pin_source = true;
  uint16_t max_inner_size = wire::kAlwaysRelayed;
  uint16_t tun_mtu = wire::kAlwaysRelayed;  // what senders are told to keep to
  bool clamps_mss = true;
  bool has_tap = false;  // in place of a TUN
  uint32_t replay_window = 1024;
  Nanoseconds keepalive{};  // 0 is off
  uint8_t listen_port_count = 0;
  std::array<uint16_t, wire::kMaxListenPorts> listen_ports{};

  // Of a frame, which is always more than of a packet.
  size_t max_plaintext_size() const {
    return ethernet::largest_for(std::max<size_t>(max_inner_size, wire::kEthernetMtu));
  }
  std::span<const uint16_t> ports() const { return {listen_ports.data(), listen_port_count}; }
  bool operator==(const Settings&) const = default;
};

}  // namespace axle
