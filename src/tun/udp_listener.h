// The kernel's sockets on a listen port.
#pragma once

#include <netinet/in.h>
#include <sys/socket.h>

#include <array>
#include <vector>

#include "core/address.h"
#include "os/fd.h"
#include "os/socket_address.h"

namespace axle {

// On every address, of one interface or of all. One socket serves both families, or IPv4 alone where IPv6
// cannot be had. Throws Error with the cure.
Fd listen_on(uint16_t port, int interface_index = 0);
// Several, among which the kernel shares the senders out.
std::vector<Fd> listen_together_on(uint16_t port, size_t count);
// Of those, that one gets everything.
void steer_all_to(const std::vector<Fd>& sockets, uint32_t index);

// From now on the kernel may hand over a sender's datagrams of one size in one piece. Returns false if it
// cannot.
bool accept_batches(const Fd& socket);

// What such a socket says beside a message.
struct Arrival {
  struct alignas(cmsghdr) Control {
    std::array<uint8_t, CMSG_SPACE(sizeof(in6_pktinfo)) + CMSG_SPACE(sizeof(int))> bytes;
  };

  // Its name is a SocketAddress.
  static Arrival of(msghdr& message);

  Endpoint remote;
  IpAddress local_address;   // unset if no answer can come from it
  size_t datagram_size = 0;  // in a batch, of all but the last; else 0
};

struct ReceiveBuffer {
  static ReceiveBuffer of(int socket);

  uint32_t drops = 0;  // since the socket was made
  bool is_half_full = false;
};

}  // namespace axle
