// What an outer address is good for.
#pragma once

#include "core/address.h"

namespace axle {

// fe80::/10. It means something only together with an interface, which an Endpoint does not name.
inline bool is_ipv6_link_local(const IpAddress& address) {
  return (load_be<uint16_t>(address.v6().data()) & 0xffc0) == 0xfe80;
}

// fc00::/7, which the Internet does not route.
inline bool is_unique_local(const IpAddress& address) {
  return (address.v6()[0] & 0xfe) == 0xfc;
}

inline bool is_ipv6_multicast(const IpAddress& address) {
  return address.v6()[0] == 0xff;
}

// Whether a host can have it, and be reached at it from another network.
constexpr bool is_routable(Ipv4Address address) {
  const uint32_t network = address.value >> 24;
  return network != 0 && network != 127 && network < 224;
}

inline bool is_routable(const IpAddress& address) {
  if (address.is_v4()) return is_routable(address.v4());
  return address.word(0) != 0 && !is_ipv6_link_local(address) && !is_ipv6_multicast(address);
}

// One IPv4 address stands for a household or an office. In IPv6 a link does, within which a host changes its
// address at will, and one customer gets up to a site.
inline constexpr unsigned kLinkBits = 64;
inline constexpr unsigned kSiteBits = 48;

// The first `bits` of an IPv6 address, or an IPv4 address as it is.
inline IpAddress coarsened(const IpAddress& address, unsigned bits) {
  return address.word(0) == 0 ? address : IpAddress(first_bits(address.v6(), bits));
}

// The modified EUI-64 of RFC 4291, appendix A.
inline IpAddress link_local_of(const MacAddress& mac) {
  return IpAddress(Ipv6Bytes{0xfe, 0x80, 0, 0, 0, 0, 0, 0, static_cast<uint8_t>(mac[0] ^ 2), mac[1], mac[2],
                             0xff, 0xfe, mac[3], mac[4], mac[5]});
}

}  // namespace axle
