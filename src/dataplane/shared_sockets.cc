#include "dataplane/shared_sockets.h"

#include <utility>

#include "dataplane/frame_ipv6.h"
#include "tun/udp_listener.h"

namespace axle {

SharedSockets::SharedSockets(Fabric& fabric, Counters& counters) : fabric_(fabric), counters_(counters) {
  const EngineSetup& setup = fabric.region.header().setup;
  const std::span<const uint16_t> listen_ports = fabric.region.settings().ports();
  for (uint16_t port = 0; port < setup.port_count; ++port) {
    for (size_t i = 0; setup.ports[port].is_shared && i < listen_ports.size(); ++i) {
      const int socket = setup.ports[port].socket_fds[i];
      sockets_.push_back({socket, port, listen_ports[i], ReceiveBuffer::of(socket).drops});
    }
  }
}

bool SharedSockets::read(size_t index) {
  Socket& socket = sockets_[index];
  const FabricPort& port = fabric_.ports[socket.port];
  Ring<rte_mbuf*>& ring = fabric_.fragments[port.owner_of(0)];
  const uint32_t drops = ReceiveBuffer::of(socket.fd).drops;
  counters_.add(Counter::kDropUdpSocketFull, drops - std::exchange(socket.drops, drops));

  for (size_t i = 0; i < kMaxBurst; ++i) {
    Packet buffer{};
    if (ring.room() == 0 || !allocate_packet(port.port.pool(), buffer)) return false;
    rte_mbuf* mbuf = mbuf_of(buffer);
    const Result result = receive(socket, buffer);
    if (result == Result::kFrame && ring.push({&mbuf, 1}) == 1) continue;
    rte_pktmbuf_free(mbuf);
    if (result == Result::kNothing) break;
    if (result == Result::kFrame) counters_.add(Counter::kDropPortFragment);
  }
  return true;
}

SharedSockets::Result SharedSockets::receive(const Socket& socket, const Packet& buffer) {
  rte_mbuf* mbuf = mbuf_of(buffer);
  SocketAddress remote;
  iovec room{buffer.data, static_cast<size_t>(buffer_end(mbuf) - buffer.data)};
  Arrival::Control control{};
  msghdr message{&remote, sizeof remote, &room, 1, &control, sizeof control, 0};
  const ssize_t size = recvmsg(socket.fd, &message, MSG_TRUNC);
  if (size < 0) return Result::kNothing;
  if ((message.msg_flags & MSG_TRUNC) != 0) {
    count_unreadable_datagram(counters_, size);
    return Result::kDropped;
  }

  // As its sender saw it.
  const Arrival arrival = Arrival::of(message);
  const Path path{{arrival.local_address, socket.listen_port}, arrival.remote};
  const Bytes udp = frame::prepend_udp({buffer.data, static_cast<size_t>(size)}, path);
  const MacAddress& mac = fabric_.ports[socket.port].station.mac;
  if (const IpAddress& source = path.local.address; source.is_v4()) {
    set_bytes(mbuf, frame::prepend_ethernet(frame::prepend_ipv4({udp, source.v4(), path.remote.address.v4()}),
                                            {}, mac));
  } else {
    const frame::WidePayload payload{udp, source, path.remote.address};
    frame::write_udp_checksum(payload);
    set_bytes(mbuf, frame::prepend_ethernet(frame::prepend_ipv6(payload), {}, mac, frame::kTypeIpv6));
  }
  mbuf->port = socket.port;
  return Result::kFrame;
}

}  // namespace axle
