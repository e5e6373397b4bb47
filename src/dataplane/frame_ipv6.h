// IPv6 around a datagram. Like frame.h, it works on plain bytes.
#pragma once

#include <optional>

#include "core/checksum.h"
#include "dataplane/frame.h"

namespace axle::frame {

// A router's ICMPv6 "packet too big" about a datagram of ours.
struct TooBig {
  // Of what parse_ipv6() has left to the kernel.
  static std::optional<TooBig> parse(const Station& station, ConstBytes packet);

  Endpoint remote;
  uint32_t mtu = 0;
};

// As parse_ipv4(): kTunnel is a whole UDP datagram to one of our addresses, with its ports yet unchecked.
Kind parse_ipv6(const Station& station, Bytes packet, WidePayload& payload);

inline uint64_t pseudo_header_sum(const IpAddress& source, const IpAddress& destination, uint8_t protocol,
                                  size_t size) {
  return checksum::sum(source.v6()) + checksum::sum(destination.v6()) + checksum::of_number(protocol) +
         checksum::of_number(size);
}

// Of a datagram that parse_udp() has accepted, with all its bytes in place. Nothing else guards the addresses
// of IPv6, which the tag does not cover.
bool has_valid_udp_checksum(const WidePayload& whole);

// Of what prepend_udp() made. Over IPv6 it is required, and a sum of 0 is sent in its other form.
inline void write_udp_checksum(const WidePayload& whole) {
  const uint16_t sum =
      checksum::finish(pseudo_header_sum(whole.source, whole.destination, kProtocolUdp, whole.bytes.size()) +
                       checksum::sum(whole.bytes));
  store(&whole.bytes[udp::kChecksum], sum == 0 ? uint16_t{0xffff} : sum);
}

// With a fragment header, if the payload is only a piece.
inline Bytes prepend_ipv6(const WidePayload& payload) {
  constexpr uint64_t kHopLimit = 64;
  Bytes rest = payload.bytes;
  uint64_t next_header = kProtocolUdp;
  if (payload.offset != 0 || payload.more_fragments) {
    rest = {rest.data() - kFragmentHeaderSize, rest.size() + kFragmentHeaderSize};
    const uint64_t place = payload.offset | (payload.more_fragments ? 1U : 0U);
    store_be(rest.data(), next_header << 56 | place << 32 | payload.id);
    next_header = ipv6::kFragment;
  }
  const Bytes packet(rest.data() - ipv6::kSize, rest.size() + ipv6::kSize);
  store_be(packet.data(), uint64_t{6} << 60 | uint64_t{rest.size()} << 16 | next_header << 8 | kHopLimit);
  store(&packet[ipv6::kSource], payload.source.v6());
  store(&packet[ipv6::kDestination], payload.destination.v6());
  return packet;
}

}  // namespace axle::frame
