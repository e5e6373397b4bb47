#pragma once

#include <netinet/in.h>

#include "core/address.h"

namespace axle {

inline sockaddr_in to_sockaddr(const Endpoint& endpoint) {
  sockaddr_in address{};
  address.sin_family = AF_INET;
  address.sin_addr.s_addr = htonl(endpoint.address.v4().value);
  address.sin_port = htons(endpoint.port);
  return address;
}

inline IpAddress from_in_addr(in_addr address) {
  return IpAddress(Ipv4Address{ntohl(address.s_addr)});
}

}  // namespace axle
