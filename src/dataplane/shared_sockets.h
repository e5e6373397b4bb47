#pragma once

#include <vector>

#include "dataplane/fabric.h"

namespace axle {

// Reads the tunnel traffic that XDP has left to the kernel on shared ports. Each datagram becomes a frame
// again, so that the workers treat it like any other.
class SharedSockets {
 public:
  SharedSockets(Fabric& fabric, Counters& counters);

  size_t size() const { return sockets_.size(); }
  int fd(size_t index) const { return sockets_[index].fd; }

  // Returns false if datagrams have to wait for room.
  bool read(size_t index);

 private:
  struct Socket {
    int fd;
    uint16_t port;  // in the fabric
    uint16_t listen_port;
    uint32_t drops;  // the kernel's count, when it was last read
  };

  enum class Result : uint8_t { kFrame, kDropped, kNothing };

  Result receive(const Socket& socket, const Packet& buffer);

  Fabric& fabric_;
  Counters& counters_;
  std::vector<Socket> sockets_;
};

}  // namespace axle
