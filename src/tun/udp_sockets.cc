#include "tun/udp_sockets.h"

#include <linux/sock_diag.h>

#include <algorithm>
#include <utility>

#include "os/socket_address.h"
#include "os/system_error.h"

namespace axle {
namespace {

constexpr int kSocketBufferSize = 4 << 20;

bool set_option(const Fd& socket, int level, int name, int value) {
  return setsockopt(socket.get(), level, name, &value, sizeof value) == 0;
}

}  // namespace

Fd listen_on(uint16_t port, int interface_index) {
  Fd fd(checked(socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), "create a UDP socket"));
  // With DF set, a path narrower than ours would be a black hole.
  if (!set_option(fd, IPPROTO_IP, IP_PKTINFO, 1) ||
      !set_option(fd, IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_DONT) ||
      (interface_index != 0 && !set_option(fd, SOL_SOCKET, SO_BINDTOIFINDEX, interface_index))) {
    throw Error("cannot set up a UDP socket: {}", errno_text());
  }
  for (const auto& [forced, capped] :
       {std::pair(SO_RCVBUFFORCE, SO_RCVBUF), std::pair(SO_SNDBUFFORCE, SO_SNDBUF)}) {
    if (!set_option(fd, SOL_SOCKET, forced, kSocketBufferSize))
      set_option(fd, SOL_SOCKET, capped, kSocketBufferSize);
  }

  const sockaddr_in any = to_sockaddr({IpAddress(), port});
  if (bind(fd.get(), reinterpret_cast<const sockaddr*>(&any), sizeof any) < 0) {
    const int error = errno;
    throw Error("cannot listen on UDP port {}: {}; {}, or change listen_ports", port, errno_text(error),
                error == EACCES ? "run as root or with CAP_NET_BIND_SERVICE"
                                : "stop the program that has it (`ss -ulpn` names it)");
  }
  return fd;
}

IpAddress local_address_of(const msghdr& message) {
  const cmsghdr* control = CMSG_FIRSTHDR(&message);
  if (control == nullptr || control->cmsg_type != IP_PKTINFO) return {};
  return from_in_addr(load<in_pktinfo>(CMSG_DATA(control)).ipi_spec_dst);
}

ReceiveBuffer inspect_receive_buffer(int socket) {
  std::array<uint32_t, SK_MEMINFO_VARS> memory{};
  socklen_t size = sizeof memory;
  if (getsockopt(socket, SOL_SOCKET, SO_MEMINFO, memory.data(), &size) < 0) return {};
  return {memory[SK_MEMINFO_DROPS], memory[SK_MEMINFO_RMEM_ALLOC] > memory[SK_MEMINFO_RCVBUF] / 2};
}

UdpSockets::UdpSockets(std::span<const uint16_t> ports, BufferPool& pool, Counters& counters)
    : pool_(pool), counters_(counters), sender_(counters) {
  for (const uint16_t port : ports) sockets_.push_back({listen_on(port), port});
}

bool UdpSockets::receive(size_t index, Burst& datagrams) {
  for (; unarmed_ > 0; --unarmed_) {
    if (!pool_.allocate(armed_[unarmed_ - 1])) return false;
    arm(unarmed_ - 1);
  }
  const int count = recvmmsg(fd(index), incoming_headers_.data(), kMaxBurst, MSG_TRUNC, nullptr);
  sockets_[index].is_backed_up = false;
  if (count <= 0) return false;
  unarmed_ = count;
  // The buffer cannot have been full unless it held many datagrams, or huge ones.
  bool may_have_overflowed = count == kMaxBurst;

  for (int i = 0; i < count; ++i) {
    Packet& packet = armed_[i];
    const mmsghdr& header = incoming_headers_[i];
    if ((header.msg_hdr.msg_flags & MSG_TRUNC) != 0) {
      count_unreadable_datagram(counters_, header.msg_len);
      pool_.release(packet);
      may_have_overflowed = true;
      continue;
    }
    packet.size = static_cast<uint16_t>(header.msg_len);
    packet.steered_to = Packet::kAnyWorker;
    const sockaddr_in& remote = incoming_[i].remote;
    packet.path = {{from_in_addr(remote.sin_addr), ntohs(remote.sin_port)},
                   {local_address_of(header.msg_hdr), sockets_[index].port}};
    datagrams.append() = packet;
  }
  if (may_have_overflowed) inspect_buffer(sockets_[index]);
  return count == kMaxBurst;
}

void UdpSockets::inspect_buffer(Socket& socket) {
  const ReceiveBuffer buffer = inspect_receive_buffer(socket.fd.get());
  counters_.add(Counter::kDropUdpSocketFull, buffer.drops - std::exchange(socket.drops, buffer.drops));
  socket.is_backed_up = buffer.is_half_full;
}

bool UdpSockets::is_backed_up() const {
  return std::ranges::any_of(sockets_, &Socket::is_backed_up);
}

void UdpSockets::arm(size_t slot) {
  armed_[slot].data -= wire::kHeaderSize;
  Envelope& envelope = incoming_[slot];
  envelope.payload = {armed_[slot].data, pool_.inner_room() + wire::kOverhead};
  msghdr& header = incoming_headers_[slot].msg_hdr;
  header.msg_name = &envelope.remote;
  header.msg_namelen = sizeof envelope.remote;
  header.msg_iov = &envelope.payload;
  header.msg_iovlen = 1;
  header.msg_control = envelope.control.data();
  header.msg_controllen = sizeof envelope.control;
}

void UdpSockets::send(std::span<const Packet> datagrams) {
  for (const Socket& socket : sockets_) {
    std::array<const Packet*, kMaxBurst> group;
    size_t count = 0;
    for (const Packet& datagram : datagrams) {
      if (datagram.path.local.port == socket.port) group[count++] = &datagram;
    }
    if (count != 0) sender_.send(socket.fd.get(), {group.data(), count});
  }
}

}  // namespace axle
