// axle mtu-probe. It uses no key and no port of the tunnel, so it cannot disturb a running link.
//
// A probe is a label, a token that names its round, and random padding. The far end changes the label and
// sends the rest back. So an echo is no larger than its probe, is never answered, and measures both ways.
#include <sodium.h>

#include <array>

#include "cli/diagnose/commands.h"
#include "cli/diagnose/kernel_routes.h"
#include "cli/diagnose/mtu_search.h"
#include "control/config/config.h"
#include "core/crypto/libsodium.h"
#include "core/ip_layout.h"
#include "core/text.h"
#include "os/clock.h"
#include "os/dial_order.h"
#include "os/log.h"
#include "os/process.h"
#include "os/socket_address.h"
#include "os/standard_output.h"
#include "os/system_error.h"

namespace axle::diagnose {
namespace {

using namespace std::chrono_literals;

constexpr std::string_view kProbeLabel = "axlemtu?", kEchoLabel = "axlemtu!";
constexpr size_t kTokenAt = kProbeLabel.size(), kTokenSize = 8;
constexpr size_t kLargestProbe = wire::kMaxMtu + wire::kOverheadOverIpv6;
constexpr size_t kMostEchoes = 10'000;

size_t headers_to(const Endpoint& far_end) {
  return (far_end.address.is_v4() ? ipv4::kSize : ipv6::kSize) + udp::kSize;
}

class ProbeSocket {
 public:
  // One for IPv6 serves IPv4 too.
  explicit ProbeSocket(Family family) : fd_(open_ip_socket(family, SOCK_DGRAM | SOCK_NONBLOCK)) {
    checked(fd(), "create a UDP socket");
    // Never fragments, and disregards what the kernel believes about the path.
    checked(set_option(IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_PROBE), "set up a UDP socket");
    set_option(IPPROTO_IP, IP_RECVFRAGSIZE, 1);  // Linux 4.10 has it
    if (family == Family::kIpv4) {
      checked(set_option(IPPROTO_IP, IP_PKTINFO, 1), "set up a UDP socket");
    } else {
      checked(set_option(IPPROTO_IPV6, IPV6_MTU_DISCOVER, IPV6_PMTUDISC_PROBE), "set up a UDP socket");
      checked(set_option(IPPROTO_IPV6, IPV6_DONTFRAG, 1), "set up a UDP socket");
      checked(set_option(IPPROTO_IPV6, IPV6_RECVPKTINFO, 1), "set up a UDP socket");
    }
  }

  const Fd& socket() const { return fd_; }
  int fd() const { return fd_.get(); }

  // The next datagram that has the label and came in one piece, as some routers fragment in spite of DF.
  // Empty at the deadline.
  Bytes receive(std::string_view label, Nanoseconds deadline) {
    for (Nanoseconds now{}; (now = steady_time()) < deadline;) {
      if (!wait_readable(fd(), deadline - now)) continue;
      vector_ = {buffer_.data(), buffer_.size()};
      message_ = {};
      message_.msg_name = &sender_;
      message_.msg_namelen = sizeof sender_;
      message_.msg_iov = &vector_;
      message_.msg_iovlen = 1;
      message_.msg_control = control_.data();
      message_.msg_controllen = sizeof control_;
      const ssize_t size = recvmsg(fd(), &message_, 0);
      if (size < 0) note_error(errno);
      if (size < static_cast<ssize_t>(kTokenAt + kTokenSize) || (message_.msg_flags & MSG_TRUNC) != 0)
        continue;
      if (std::memcmp(buffer_.data(), label.data(), label.size()) != 0 ||
          find_control(IPPROTO_IP, IP_RECVFRAGSIZE) != nullptr)
        continue;
      vector_.iov_len = size;
      return Bytes(buffer_).first(size);
    }
    return {};
  }

  // Sends what receive() returned back, from the address that it was sent to and by the usual route.
  void send_back() {
    if (uint8_t* arrival = find_control(IPPROTO_IP, IP_PKTINFO))
      store(arrival + offsetof(in_pktinfo, ipi_ifindex), 0);
    if (uint8_t* arrival = find_control(IPPROTO_IPV6, IPV6_PKTINFO))
      store(arrival + offsetof(in6_pktinfo, ipi6_ifindex), 0);
    sendmsg(fd(), &message_, 0);
  }

  // An ICMP error about an earlier probe fails one call, whichever that is.
  void send_probe(ConstBytes probe) {
    for (int tries = 0; tries < 2 && send(fd(), probe.data(), probe.size(), 0) < 0; ++tries)
      note_error(errno);
  }

  // Of those that do not just mean "too large".
  int last_error() const { return last_error_; }

 private:
  int set_option(int level, int name, int value) {
    return setsockopt(fd(), level, name, &value, sizeof value);
  }

  void note_error(int error) {
    if (error != EMSGSIZE && error != EAGAIN) last_error_ = error;
  }

  uint8_t* find_control(int level, int type) {
    for (cmsghdr* control = CMSG_FIRSTHDR(&message_); control != nullptr;
         control = CMSG_NXTHDR(&message_, control)) {
      if (control->cmsg_level == level && control->cmsg_type == type) return CMSG_DATA(control);
    }
    return nullptr;
  }

  Fd fd_;
  std::array<uint8_t, kLargestProbe> buffer_{};
  alignas(cmsghdr) std::array<uint8_t, 128> control_{};
  SocketAddress sender_;
  iovec vector_{};
  msghdr message_{};
  int last_error_ = 0;
};

int answer_probes(const Invocation& call) {
  const auto port = static_cast<uint16_t>(call.number("--listen", 0, 1, UINT16_MAX));
  const uint32_t seconds = call.number("--seconds", 300, 1, 3600);
  const Family family = widest_family();
  ProbeSocket socket(family);
  if (!try_bind(socket.socket(), {IpAddress::any(family), port}))
    throw Error("cannot listen on UDP port {}: {}; choose another, which is none of the node's listen_ports",
                port, errno_text());
  log("answering for {0} s; let UDP port {1} through the firewall, and run `axle mtu-probe THIS-HOST:{1}` at "
      "the other end",
      seconds, port);

  const Nanoseconds deadline = steady_time() + std::chrono::seconds(seconds);
  size_t echoes = 0;
  for (Bytes probe; echoes < kMostEchoes && !(probe = socket.receive(kProbeLabel, deadline)).empty();
       ++echoes) {
    std::ranges::copy(kEchoLabel, probe.begin());
    socket.send_back();
  }
  print(call.wants_json() ? fmt::format("{{\"answered\":{}}}\n", echoes)
                          : fmt::format("answered {} probe(s)\n", echoes));
  return 0;
}

// Of a name's addresses, the one that a node would dial first.
Endpoint resolve_far_end(const std::string& text) {
  NamedEndpoint named;
  try {
    named = parse_endpoint(text);
  } catch (const Error& error) {
    throw UsageError("the far end is a host and a port, like 203.0.113.1:18029: {}", error.what());
  }
  if (const std::optional<IpAddress> numeric = IpAddress::parse(named.host)) return {*numeric, named.port};
  try {
    const auto has_route = [](const IpAddress& address) { return has_route_to(address); };
    return {dial_order(look_up_host(named.host), has_route).front(), named.port};
  } catch (const Error& error) {
    throw Error("cannot look up {}: {}; check the name, or give an address", named.host, error.what());
  }
}

// Returns the largest size that came back, or 0.
size_t play_round(ProbeSocket& socket, const std::vector<size_t>& sizes, size_t headers,
                  Nanoseconds timeout) {
  std::array<uint8_t, kLargestProbe> probe;
  randombytes_buf(probe.data(), probe.size());  // so that no link can compress it
  std::ranges::copy(kProbeLabel, probe.begin());
  const Nanoseconds start = steady_time();
  for (const size_t size : sizes) socket.send_probe(ConstBytes(probe).first(size - headers));

  size_t largest = 0;
  Nanoseconds deadline = start + timeout;
  for (Bytes echo; !(echo = socket.receive(kEchoLabel, deadline)).empty();) {
    const size_t size = echo.size() + headers;
    if (std::memcmp(&echo[kTokenAt], &probe[kTokenAt], kTokenSize) != 0 ||
        std::ranges::count(sizes, size) == 0)
      continue;
    largest = std::max(largest, size);
    // What was overtaken gets one more round trip.
    if (size == sizes.back()) deadline = std::min(deadline, 2 * steady_time() - start + 10ms);
  }
  return largest;
}

size_t measure_path(const Endpoint& far_end, size_t ceiling, Nanoseconds timeout) {
  start_libsodium();
  ProbeSocket socket(far_end.address.family());
  if (!try_connect(socket.socket(), far_end))
    throw Error("cannot reach {}: {}", to_string(far_end), errno_text());
  MtuSearch search(ceiling);
  while (!search.is_over())
    search.end_round(play_round(socket, search.round(), headers_to(far_end), timeout));
  if (search.has_answer()) return search.largest();
  throw Error(
      "{} {}{}; run `axle mtu-probe --listen {}` there and let that UDP port through its firewall, since a "
      "node itself answers no probe",
      to_string(far_end), search.largest() == 0 ? "does not answer" : "has stopped answering",
      socket.last_error() == 0 ? "" : " (" + errno_text(socket.last_error()) + ")", far_end.port);
}

}  // namespace

int run_mtu_probe(const Invocation& call) {
  if (call.has("--listen") == call.has("ENDPOINT")) throw UsageError("give either HOST:PORT or --listen");
  if (call.has("--listen") ? call.has("--timeout-ms") : call.has("--seconds"))
    throw UsageError("--seconds goes with --listen, and --timeout-ms with HOST:PORT");
  if (call.has("--listen")) return answer_probes(call);

  const std::chrono::milliseconds timeout(call.number("--timeout-ms", 1000, 1, 60'000));
  const Endpoint far_end = resolve_far_end(call.text("ENDPOINT"));
  const std::optional<KernelRoute> route = KernelRoutes().to(far_end.address);
  if (!route) throw Error("there is no route to {}; check the address, and `ip route`", to_string(far_end));
  const size_t overhead = headers_to(far_end) + wire::kOverhead;
  const size_t ceiling = std::min<size_t>(Interface::require(route->device).mtu(), wire::kMaxMtu + overhead);
  if (ceiling < MtuSearch::kSmallest)
    throw Error("the MTU of {} is only {}; raise it to {} at least", route->device, ceiling,
                MtuSearch::kSmallest);

  const size_t path_mtu = measure_path(far_end, ceiling, timeout);
  const bool through_tunnel = route->device == call.names().tun;
  const size_t tun_mtu = through_tunnel ? path_mtu : path_mtu - overhead;
  if (call.wants_json()) {
    print(fmt::format(
        R"({{"endpoint":"{}","interface":{},"through_tunnel":{},"path_mtu":{},"local_tun_mtu":{}}})"
        "\n",
        to_string(far_end), json_string(route->device), through_tunnel, path_mtu, tun_mtu));
  } else {
    print(fmt::format("The path {}to {} and back carries {} bytes{}.\nSet \"local_tun_mtu\": {}\n",
                      through_tunnel ? "through the tunnel " : "", to_string(far_end), path_mtu,
                      path_mtu == ceiling ? ", the most that was tried on " + printable(route->device) : "",
                      tun_mtu));
  }
  return 0;
}

}  // namespace axle::diagnose
