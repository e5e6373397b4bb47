// Endpoints as sockets take and give them.
#pragma once

#include <netinet/in.h>
#include <sys/socket.h>

#include "core/address.h"
#include "os/fd.h"

namespace axle {

inline in_addr to_in_addr(Ipv4Address address) {
  return {htonl(address.value)};
}

inline in6_addr to_in6_addr(const IpAddress& address) {
  return load<in6_addr>(address.v6().data());
}

inline IpAddress from_in_addr(in_addr address) {
  return IpAddress(Ipv4Address{ntohl(address.s_addr)});
}

// A mapped address is IPv4.
inline IpAddress from_in_addr(const in6_addr& address) {
  return IpAddress(load<Ipv6Bytes>(address.s6_addr));
}

class SocketAddress {
 public:
  // For the kernel to fill, with room for sizeof(SocketAddress) bytes.
  SocketAddress() = default;
  // In the endpoint's own family. Linux takes that for IPv4 on a dual-stack UDP socket too.
  explicit SocketAddress(const Endpoint& endpoint) {
    if (endpoint.address.is_v4()) {
      store(bytes(), sockaddr_in{AF_INET, htons(endpoint.port), to_in_addr(endpoint.address.v4()), {}});
    } else {
      storage_ = {AF_INET6, htons(endpoint.port), 0, to_in6_addr(endpoint.address), 0};
    }
  }

  sockaddr* get() { return reinterpret_cast<sockaddr*>(&storage_); }
  const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&storage_); }
  int family() const { return storage_.sin6_family; }
  socklen_t size() const { return family() == AF_INET ? sizeof(sockaddr_in) : sizeof(sockaddr_in6); }

  Endpoint endpoint() const {
    if (family() != AF_INET) return {from_in_addr(storage_.sin6_addr), ntohs(storage_.sin6_port)};
    const auto narrow = load<sockaddr_in>(reinterpret_cast<const uint8_t*>(&storage_));
    return {from_in_addr(narrow.sin_addr), ntohs(narrow.sin_port)};
  }

 private:
  uint8_t* bytes() { return reinterpret_cast<uint8_t*>(&storage_); }

  sockaddr_in6 storage_{};
};

// A socket of AF_INET6 serves IPv4 too, whatever net.ipv6.bindv6only says. On failure errno is set.
inline Fd open_ip_socket(Family family, int type) {
  Fd fd(socket(family == Family::kIpv4 ? AF_INET : AF_INET6, type | SOCK_CLOEXEC, 0));
  const int off = 0;
  if (fd && family == Family::kIpv6) setsockopt(fd.get(), IPPROTO_IPV6, IPV6_V6ONLY, &off, sizeof off);
  return fd;
}

// For a socket that serves all it can. A kernel may lack IPv6, and a sandbox may refuse it.
inline Family widest_family() {
  return open_ip_socket(Family::kIpv6, SOCK_DGRAM) ? Family::kIpv6 : Family::kIpv4;
}

// On failure errno is set.
inline bool try_bind(const Fd& socket, const Endpoint& local) {
  const SocketAddress address(local);
  return bind(socket.get(), address.get(), address.size()) == 0;
}

inline bool try_connect(const Fd& socket, const Endpoint& remote) {
  const SocketAddress address(remote);
  return connect(socket.get(), address.get(), address.size()) == 0;
}

}  // namespace axle
