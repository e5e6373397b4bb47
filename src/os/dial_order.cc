#include "os/dial_order.h"

#include <netdb.h>

#include <algorithm>
#include <array>
#include <memory>

#include "core/address_scope.h"
#include "core/error.h"
#include "os/socket_address.h"

namespace axle {

// Without AI_ADDRCONFIG, so that the answer still holds on the next network.
std::vector<IpAddress> look_up_host(const std::string& host) {
  addrinfo hints{};
  hints.ai_socktype = SOCK_DGRAM;
  addrinfo* list = nullptr;
  if (const int error = getaddrinfo(host.c_str(), nullptr, &hints, &list))
    throw Error("{}", gai_strerror(error));
  const std::unique_ptr<addrinfo, decltype(&freeaddrinfo)> owner(list, freeaddrinfo);

  std::vector<IpAddress> addresses;
  for (const addrinfo* entry = list; entry != nullptr; entry = entry->ai_next) {
    SocketAddress found;
    std::memcpy(found.get(), entry->ai_addr, std::min<size_t>(entry->ai_addrlen, sizeof found));
    addresses.push_back(found.endpoint().address);
  }
  addresses = dialable(addresses);
  if (addresses.empty()) throw Error("it has no address that can be routed");
  return addresses;
}

std::vector<IpAddress> dialable(std::span<const IpAddress> addresses) {
  std::vector<IpAddress> kept;
  for (const IpAddress& address : addresses) {
    if (address.is_set() && !is_ipv6_link_local(address) && !is_ipv6_multicast(address) &&
        std::ranges::count(kept, address) == 0)
      kept.push_back(address);
  }
  return kept;
}

bool has_route_to(const IpAddress& address, uint32_t mark, std::span<const IpPrefix> tun_addresses) {
  constexpr uint16_t kAnyPort = 9;
  const Fd probe = open_ip_socket(address.family(), SOCK_DGRAM);
  if (!probe || (mark != 0 && setsockopt(probe.get(), SOL_SOCKET, SO_MARK, &mark, sizeof mark) != 0) ||
      !try_connect(probe, {address, kAnyPort}))
    return false;
  // A router may announce itself and no prefix. The kernel then takes a link-local source, or the TUN's.
  SocketAddress source;
  socklen_t size = sizeof source;
  if (getsockname(probe.get(), source.get(), &size) != 0) return false;
  const IpAddress own = source.endpoint().address;
  return !is_ipv6_link_local(own) && std::ranges::count(tun_addresses, own, &IpPrefix::address) == 0;
}

std::vector<IpAddress> dial_order(std::span<const IpAddress> addresses,
                                  const std::function<bool(const IpAddress&)>& has_route) {
  std::vector<IpAddress> usable;
  std::ranges::copy_if(addresses, std::back_inserter(usable), has_route);
  if (usable.empty()) usable.assign(addresses.begin(), addresses.end());

  std::array<std::vector<IpAddress>, 2> families;
  for (const IpAddress& address : usable) families[address.is_v4() ? 0 : 1].push_back(address);
  std::vector<IpAddress> ordered;
  for (size_t turn = 0; ordered.size() < usable.size(); ++turn) {
    for (const std::vector<IpAddress>& family : families) {
      if (turn < family.size()) ordered.push_back(family[turn]);
    }
  }
  return ordered;
}

}  // namespace axle
