// The two ways in which a node tells senders how large their packets may be.
#pragma once

#include <cstdint>

#include "core/bytes.h"
#include "core/pipeline/inner_ip.h"

namespace axle::path_mtu {

// A quick test of any bytes.
inline bool may_be_tcp_syn(ConstBytes packet) {
  const bool is_v4 = inner_ipv4::fits(packet);
  if (!is_v4 && !inner_ipv6::fits(packet)) return false;
  const uint8_t protocol = packet[is_v4 ? ipv4::kProtocol : ipv6::kNextHeader];
  if (protocol != tcp::kProtocol) return !is_v4 && ipv6::is_extension(protocol);
  const size_t transport = is_v4 ? ipv4::header_size(packet.data()) : ipv6::kSize;
  return transport + tcp::kSize <= packet.size() && (packet[transport + tcp::kFlags] & tcp::kSyn) != 0;
}

// The rest take an IP packet whose header fits.

// Lowers the segment size that it offers, if it is a SYN, to what fits `mtu`, and returns whether it had to.
// A wrong checksum stays wrong.
bool clamp_mss(Bytes packet, uint16_t mtu);

// Whether a router would answer it with "fragmentation needed" (RFC 1191, and RFC 1812 section 4.3.2.7), or
// with "packet too big" (RFC 4443).
bool deserves_answer(ConstBytes packet);
// Writes that answer over a packet of at least 1280 bytes, and returns its size. It comes from the packet's
// destination, the one source that is sure to be accepted on the way back.
uint16_t turn_into_answer(Bytes packet, uint16_t mtu);

}  // namespace axle::path_mtu
