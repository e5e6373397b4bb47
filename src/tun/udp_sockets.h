#pragma once

#include <netinet/in.h>
#include <sys/socket.h>

#include <array>
#include <span>
#include <vector>

#include "core/pipeline/packet.h"
#include "os/fd.h"
#include "tun/buffer_pool.h"
#include "tun/udp_sender.h"

namespace axle {

// On every address, of one interface or of all. It reports IP_PKTINFO. Throws Error with the cure.
Fd listen_on(uint16_t port, int interface_index = 0);

// The address that a datagram received on such a socket was sent to.
IpAddress local_address_of(const msghdr& message);

struct ReceiveBuffer {
  uint32_t drops = 0;  // since the socket was made
  bool is_half_full = false;
};

ReceiveBuffer inspect_receive_buffer(int socket);

// The listen ports, read and written a burst at a time.
class UdpSockets {
 public:
  // Throws Error with the cure if a port cannot be had.
  UdpSockets(std::span<const uint16_t> ports, BufferPool& pool, Counters& counters);

  size_t size() const { return sockets_.size(); }
  int fd(size_t index) const { return sockets_[index].fd.get(); }

  // Fills an empty burst with what is waiting. Returns whether more may be.
  bool receive(size_t index, Burst& datagrams);
  // Whether a receive buffer was more than half full after its last read.
  bool is_backed_up() const;
  // Counts each datagram as sent or failed. The buffers stay the caller's.
  void send(std::span<const Packet> datagrams);

 private:
  struct Socket {
    Fd fd;
    uint16_t port;
    uint32_t drops = 0;  // the kernel's count, when it was last read
    bool is_backed_up = false;
  };

  // What a message header points to.
  struct Envelope {
    sockaddr_in remote;
    iovec payload;
    alignas(cmsghdr) std::array<uint8_t, CMSG_SPACE(sizeof(in_pktinfo))> control;
  };

  void arm(size_t slot);
  void inspect_buffer(Socket& socket);

  std::vector<Socket> sockets_;
  BufferPool& pool_;
  Counters& counters_;

  // Buffers wait here between calls, so an empty or short read costs no set-up.
  std::array<Packet, kMaxBurst> armed_{};
  std::array<Envelope, kMaxBurst> incoming_{};
  std::array<mmsghdr, kMaxBurst> incoming_headers_{};
  size_t unarmed_ = kMaxBurst;

  UdpSender sender_;
};

}  // namespace axle
