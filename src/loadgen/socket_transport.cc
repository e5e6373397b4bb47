// A connected UDP socket for each spoke.
#include <linux/sock_diag.h>
#include <sys/epoll.h>
#include <sys/resource.h>

#include <algorithm>
#include <array>
#include <vector>

#include "loadgen/transport.h"
#include "os/fd.h"
#include "os/socket_address.h"
#include "os/system_error.h"

namespace axle::loadgen {
namespace {

// Buffers, each with the header that sendmmsg and recvmmsg take.
struct Batch {
  Batch() {
    for (size_t i = 0; i < kMaxBurst; ++i) {
      payloads[i] = {buffers[i].data(), buffers[i].size()};
      headers[i].msg_hdr.msg_iov = &payloads[i];
      headers[i].msg_hdr.msg_iovlen = 1;
    }
  }

  std::array<std::array<uint8_t, 1600>, kMaxBurst> buffers{};
  std::array<iovec, kMaxBurst> payloads{};
  std::array<mmsghdr, kMaxBurst> headers{};
};

Fd connected_socket(const Endpoint& own, const Endpoint& hub) {
  Fd fd(socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (!fd)
    throw Error("cannot make a socket for each peer: {}; raise `ulimit -n`, or use --device", errno_text());
  const int buffer_size = 4 << 20;
  if (setsockopt(fd.get(), SOL_SOCKET, SO_RCVBUFFORCE, &buffer_size, sizeof buffer_size) < 0) {
    setsockopt(fd.get(), SOL_SOCKET, SO_RCVBUF, &buffer_size, sizeof buffer_size);
  }
  if (!try_bind(fd, own)) {
    throw Error(
        "cannot play a spoke at {}: {}; the address must be this host's and the port free, or use --device",
        to_string(own), errno_text());
  }
  if (!try_connect(fd, hub)) {
    throw Error("cannot reach {} from {}: {}", to_string(hub), to_string(own), errno_text());
  }
  return fd;
}

class SocketTransport final : public Transport {
 public:
  SocketTransport(std::span<const Endpoint> spokes, const Endpoint& hub) : spokes_(spokes) {
    if (rlimit files{}; getrlimit(RLIMIT_NOFILE, &files) == 0) {
      files.rlim_cur = files.rlim_max;
      setrlimit(RLIMIT_NOFILE, &files);
    }
    for (const Endpoint& spoke : spokes) {
      epoll_event event{EPOLLIN, {.u32 = static_cast<uint32_t>(sockets_.size())}};
      sockets_.push_back(connected_socket(spoke, hub));
      checked(epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, sockets_.back().get(), &event), "watch a socket");
    }
  }

  void prepare(std::span<Departure> departures) override {
    for (size_t i = 0; i < departures.size(); ++i) departures[i].data = outgoing_.buffers[i].data();
  }

  size_t send(std::span<const Departure> departures) override {
    size_t sent = 0;
    for (size_t first = 0, end = 0; first < departures.size(); first = end) {
      const uint32_t spoke = departures[first].spoke;
      for (; end < departures.size() && departures[end].spoke == spoke; ++end) {
        outgoing_.payloads[end].iov_len = departures[end].size;
      }
      const auto count = static_cast<unsigned>(end - first);
      sent += std::max(sendmmsg(sockets_[spoke].get(), &outgoing_.headers[first], count, 0), 0);
    }
    return sent;
  }

  std::span<const Arrival> receive() override {
    std::array<epoll_event, kMaxBurst> events;
    const int ready = epoll_wait(epoll_.get(), events.data(), events.size(), 0);
    unsigned count = 0;
    for (int i = 0; i < ready && count < kMaxBurst; ++i) {
      const uint32_t spoke = events[i].data.u32;
      const auto room = static_cast<unsigned>(kMaxBurst - count);
      for (int left = recvmmsg(sockets_[spoke].get(), &incoming_.headers[count], room, 0, nullptr); left > 0;
           --left, ++count) {
        arrivals_[count] = {{incoming_.buffers[count].data(), incoming_.headers[count].msg_len},
                            spokes_[spoke]};
      }
    }
    return {arrivals_.data(), count};
  }

  uint64_t overruns() const override {
    uint64_t total = 0;
    for (const Fd& fd : sockets_) {
      std::array<uint32_t, SK_MEMINFO_VARS> memory{};
      socklen_t size = sizeof memory;
      getsockopt(fd.get(), SOL_SOCKET, SO_MEMINFO, memory.data(), &size);
      total += memory[SK_MEMINFO_DROPS];
    }
    return total;
  }

  size_t run_length() const override { return 16; }
  std::string name() const override { return "udp-sockets"; }

 private:
  std::span<const Endpoint> spokes_;
  Fd epoll_{checked(epoll_create1(EPOLL_CLOEXEC), "create an epoll instance")};
  std::vector<Fd> sockets_;
  Batch outgoing_;
  Batch incoming_;
  std::array<Arrival, kMaxBurst> arrivals_;
};

}  // namespace

std::unique_ptr<Transport> open_sockets(std::span<const Endpoint> spokes, const Endpoint& hub) {
  return std::make_unique<SocketTransport>(spokes, hub);
}

}  // namespace axle::loadgen
