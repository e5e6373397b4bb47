// The two ways in which a node tells senders how large their packets may be. Both take an IPv4 packet whose
// header fits.
#pragma once

#include <cstdint>

#include "core/bytes.h"
#include "core/ip_layout.h"

namespace axle::path_mtu {

inline bool is_tcp_syn(ConstBytes packet) {
  const size_t transport = ipv4::header_size(packet.data());
  return packet[ipv4::kProtocol] == tcp::kProtocol && transport + tcp::kSize <= packet.size() &&
         (packet[transport + tcp::kFlags] & tcp::kSyn) != 0 &&
         (load_be<uint16_t>(&packet[ipv4::kFragment]) & ipv4::kOffsetMask) == 0;
}

// Lowers the segment size that a SYN offers to what fits `mtu`, and returns whether it had to. A wrong
// checksum stays wrong.
bool clamp_mss(Bytes syn, uint16_t mtu);

// Whether a router would answer it with "fragmentation needed" (RFC 1191, and RFC 1812 section 4.3.2.7).
bool deserves_answer(ConstBytes packet);
// Writes that answer over a packet of at least 576 bytes, and returns its size. It comes from the packet's
// destination, the one source that is sure to be accepted on the way back.
uint16_t turn_into_answer(Bytes packet, uint16_t mtu);

}  // namespace axle::path_mtu
