#pragma once

#include "core/ip_layout.h"
#include "core/region/tap_block.h"

namespace axle {

// What a tap's filter looks at. What a packet does not have is 0.
struct TapFlow {
  static TapFlow of_packet(ConstBytes packet) {
    if (packet.size() < ipv4::kSize || packet[0] >> 4 != 4) return {};
    TapFlow flow{{load_be<uint32_t>(&packet[ipv4::kSource])},
                 {load_be<uint32_t>(&packet[ipv4::kDestination])},
                 packet[ipv4::kProtocol]};
    const size_t ports = ipv4::header_size(packet.data());
    if ((flow.protocol == tcp::kProtocol || flow.protocol == udp::kProtocol) && ports + 4 <= packet.size() &&
        (load_be<uint16_t>(&packet[ipv4::kFragment]) & ipv4::kOffsetMask) == 0) {
      flow.source_port = load_be<uint16_t>(&packet[ports]);
      flow.destination_port = load_be<uint16_t>(&packet[ports + 2]);
    }
    return flow;
  }

  static TapFlow of_datagram(const Endpoint& from, const Endpoint& to) {
    return {from.address.v4(), to.address.v4(), udp::kProtocol, from.port, to.port};
  }

  bool passes(const TapFilter& filter) const {
    return filter.source.contains(source) && filter.destination.contains(destination) &&
           (filter.host.contains(source) || filter.host.contains(destination)) &&
           (filter.protocol == 0 || filter.protocol == protocol) &&
           (filter.port == 0 || filter.port == source_port || filter.port == destination_port);
  }

  Ipv4Address source;
  Ipv4Address destination;
  uint8_t protocol = 0;
  uint16_t source_port = 0;
  uint16_t destination_port = 0;
};

}  // namespace axle
