#pragma once

#include "core/address.h"

namespace axle {

// What an IP packet shows of itself. What it does not have is 0.
struct Flow {
  enum class Sight : uint8_t {
    kClear,
    kLaterFragment,  // its ports are in the first
    // Its receiver may find another protocol, port or destination than these. Its headers are cut short or
    // too many, or some lie where a later fragment could overwrite them, or it has a source route.
    kObscured,
  };

  // Of a packet whose IPv4 or IPv6 header fits.
  static Flow of(ConstBytes packet);

  Family family = Family::kIpv4;
  Sight sight = Sight::kClear;
  uint8_t protocol = 0;    // behind any extension headers
  uint16_t transport = 0;  // where that protocol's header starts, if the sight is clear
  uint16_t source_port = 0;
  uint16_t destination_port = 0;
  IpAddress source;
  IpAddress destination;
};

// TCP, UDP and SCTP.
constexpr bool has_ports(uint8_t protocol) {
  return protocol == 6 || protocol == 17 || protocol == 132;
}

}  // namespace axle
