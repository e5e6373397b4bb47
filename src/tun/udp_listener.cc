#include "tun/udp_listener.h"

#include <linux/filter.h>
#include <linux/sock_diag.h>
#include <netinet/udp.h>

#include <utility>

#include "os/socket_address.h"
#include "os/system_error.h"

namespace axle {
namespace {

constexpr int kSocketBufferSize = 4 << 20;

bool set_option(const Fd& socket, int level, int name, int value) {
  return setsockopt(socket.get(), level, name, &value, sizeof value) == 0;
}

void require_option(const Fd& socket, int level, int name, int value) {
  if (!set_option(socket, level, name, value)) throw Error("cannot set up a UDP socket: {}", errno_text());
}

Fd open_socket() {
  Fd fd(checked(socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), "create a UDP socket"));
  require_option(fd, IPPROTO_IP, IP_PKTINFO, 1);
  // With DF set, a path narrower than ours would be a black hole.
  require_option(fd, IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_DONT);
  for (const auto& [forced, capped] :
       {std::pair(SO_RCVBUFFORCE, SO_RCVBUF), std::pair(SO_SNDBUFFORCE, SO_SNDBUF)}) {
    if (!set_option(fd, SOL_SOCKET, forced, kSocketBufferSize))
      set_option(fd, SOL_SOCKET, capped, kSocketBufferSize);
  }
  return fd;
}

void bind_to(const Fd& socket, uint16_t port) {
  const sockaddr_in any = to_sockaddr({IpAddress(), port});
  if (bind(socket.get(), reinterpret_cast<const sockaddr*>(&any), sizeof any) == 0) return;
  const int error = errno;
  throw Error("cannot listen on UDP port {}: {}; {}, or change listen_ports", port, errno_text(error),
              error == EACCES ? "run as root or with CAP_NET_BIND_SERVICE"
                              : "stop the program that has it (`ss -ulpn` names it)");
}

}  // namespace

Fd listen_on(uint16_t port, int interface_index) {
  Fd socket = open_socket();
  if (interface_index != 0) require_option(socket, SOL_SOCKET, SO_BINDTOIFINDEX, interface_index);
  bind_to(socket, port);
  return socket;
}

// The first agrees to share only once it has the port, or it would join the sockets of another daemon.
std::vector<Fd> listen_together_on(uint16_t port, size_t count) {
  std::vector<Fd> sockets;
  sockets.push_back(listen_on(port));
  if (count > 1) require_option(sockets.front(), SOL_SOCKET, SO_REUSEPORT, 1);
  while (sockets.size() < count) {
    require_option(sockets.emplace_back(open_socket()), SOL_SOCKET, SO_REUSEPORT, 1);
    bind_to(sockets.back(), port);
  }
  return sockets;
}

// Where that fails, the kernel's own choice does too.
void steer_all_to(const std::vector<Fd>& sockets, uint32_t index) {
  sock_filter answer{BPF_RET | BPF_K, 0, 0, index};
  const sock_fprog program{1, &answer};
  setsockopt(sockets.back().get(), SOL_SOCKET, SO_ATTACH_REUSEPORT_CBPF, &program, sizeof program);
}

bool accept_batches(const Fd& socket) {
  return set_option(socket, SOL_UDP, UDP_GRO, 1);
}

Arrival Arrival::of(msghdr& message) {
  Arrival arrival;
  for (cmsghdr* control = CMSG_FIRSTHDR(&message); control != nullptr;
       control = CMSG_NXTHDR(&message, control)) {
    if (control->cmsg_level == IPPROTO_IP && control->cmsg_type == IP_PKTINFO) {
      arrival.local_address = from_in_addr(load<in_pktinfo>(CMSG_DATA(control)).ipi_spec_dst);
    } else if (control->cmsg_level == SOL_UDP && control->cmsg_type == UDP_GRO) {
      arrival.datagram_size = load<int>(CMSG_DATA(control));
    }
  }
  return arrival;
}

ReceiveBuffer ReceiveBuffer::of(int socket) {
  std::array<uint32_t, SK_MEMINFO_VARS> memory{};
  socklen_t size = sizeof memory;
  if (getsockopt(socket, SOL_SOCKET, SO_MEMINFO, memory.data(), &size) < 0) return {};
  return {memory[SK_MEMINFO_DROPS], memory[SK_MEMINFO_RMEM_ALLOC] > memory[SK_MEMINFO_RCVBUF] / 2};
}

}  // namespace axle
