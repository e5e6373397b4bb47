// Which of a host name's addresses to dial.
#pragma once

#include <functional>
#include <span>
#include <vector>

#include "core/address.h"

namespace axle {

// Throws Error with the resolver's words. It may take long. Leaves out what cannot be an endpoint.
std::vector<IpAddress> look_up_host(const std::string& host);

// Without what cannot be an endpoint, and without repeats.
std::vector<IpAddress> dialable(std::span<const IpAddress> addresses);

// Whether a packet with that mark has a way there, from a source that is none of the tunnel's own addresses.
// Asks the kernel, and sends nothing.
bool has_route_to(const IpAddress& address, uint32_t mark = 0, std::span<const IpPrefix> tun_addresses = {});

// Those that have a route, or all if none has. IPv4 leads, since a peer may listen on nothing else and its
// header is smaller. Then the families take turns, so that a cap on the list leaves both.
std::vector<IpAddress> dial_order(std::span<const IpAddress> addresses,
                                  const std::function<bool(const IpAddress&)>& has_route);

}  // namespace axle
