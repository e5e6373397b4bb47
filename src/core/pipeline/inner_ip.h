// What the pipeline reads and writes of an inner packet's IP header.
#pragma once

#include "core/checksum.h"
#include "core/ip_layout.h"

namespace axle::inner_ipv4 {

inline bool fits(ConstBytes packet) {
  if (packet.size() < ipv4::kSize) return false;
  const uint8_t first = packet[0];
  return first >= 0x45 && first <= 0x4f && ipv4::header_size(&first) <= packet.size();
}

inline uint32_t source(const uint8_t* packet) {
  return load_be<uint32_t>(packet + ipv4::kSource);
}

inline uint32_t destination(const uint8_t* packet) {
  return load_be<uint32_t>(packet + ipv4::kDestination);
}

}  // namespace axle::inner_ipv4

namespace axle::inner_ipv6 {

inline bool fits(ConstBytes packet) {
  return packet.size() >= ipv6::kSize && packet[0] >> 4 == 6;
}

// Link-local, or a group's.
inline bool is_link_scoped(const uint8_t* address) {
  return load_be<uint16_t>(address) >> 6 == 0xfe80 >> 6 || address[0] == 0xff;
}

// Whether a router would keep it on its link: it is from or to such an address, or from none.
inline bool stays_on_link(const uint8_t* source, const uint8_t* destination) {
  return is_link_scoped(source) || is_link_scoped(destination) || load<uint64_t>(source) == 0;
}

inline bool stays_on_link(const uint8_t* packet) {
  return stays_on_link(packet + ipv6::kSource, packet + ipv6::kDestination);
}

// Such a packet needs a rule that names its link-local or group destination. A host would take a router
// advertisement that is sent to its own address.
inline bool may_follow_rule(bool is_default, const uint8_t* source, const uint8_t* destination) {
  return !stays_on_link(source, destination) || (!is_default && is_link_scoped(destination));
}

}  // namespace axle::inner_ipv6

namespace axle::inner_ip {

// Of its addresses, and of its TCP or UDP ports unless it is a fragment.
inline uint32_t flow_hash(ConstBytes packet) {
  const bool is_v4 = packet[0] >> 4 == 4;
  const ConstBytes addresses = is_v4 ? packet.subspan(ipv4::kSource, 8) : packet.subspan(ipv6::kSource, 32);
  const size_t transport = is_v4 ? ipv4::header_size(packet.data()) : ipv6::kSize;
  const uint8_t protocol = packet[is_v4 ? ipv4::kProtocol : ipv6::kNextHeader];
  const bool is_fragment = is_v4 && (load_be<uint16_t>(&packet[ipv4::kFragment]) & 0x3fff) != 0;
  const bool shows_ports = (protocol == tcp::kProtocol || protocol == udp::kProtocol) && !is_fragment &&
                           transport + 4 <= packet.size();
  uint64_t mixed = shows_ports ? load_be<uint32_t>(&packet[transport]) : 0;
  for (size_t at = 0; at < addresses.size(); at += 4) {
    mixed = ((mixed << 32 | mixed >> 32) ^ load_be<uint32_t>(&addresses[at])) * 0x9e37'79b9'7f4a'7c15;
  }
  return static_cast<uint32_t>(mixed >> 48);
}

// Takes one off the TTL or hop limit of a packet whose header fits. Returns false if none would be left.
inline bool spend_hop(uint8_t* packet) {
  const bool is_v4 = packet[0] >> 4 == 4;
  uint8_t& hops = packet[is_v4 ? ipv4::kTtl : ipv6::kHopLimit];
  if (hops <= 1) return false;
  --hops;
  if (is_v4) {  // RFC 1624, so that a wrong checksum stays wrong
    const uint64_t others = checksum::finish(load<uint16_t>(packet + ipv4::kChecksum));
    store(packet + ipv4::kChecksum, checksum::finish(others + checksum::of_number(0xfeff)));
  }
  return true;
}

}  // namespace axle::inner_ip
