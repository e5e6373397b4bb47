// axle mtu-probe. It uses no key and no port of the tunnel, so it cannot disturb a running link.
//
// A probe is a label, a token that names its round, and random padding. The far end changes the label and
// sends the rest back. So an echo is no larger than its probe, is never answered, and measures both ways.
#include <netdb.h>
#include <sodium.h>

#include <array>

#include "cli/diagnose/commands.h"
#include "cli/diagnose/kernel_routes.h"
#include "cli/diagnose/mtu_search.h"
#include "core/crypto/libsodium.h"
#include "core/ip_layout.h"
#include "core/text.h"
#include "os/clock.h"
#include "os/log.h"
#include "os/process.h"
#include "os/socket_address.h"
#include "os/standard_output.h"

namespace axle::diagnose {
namespace {

using namespace std::chrono_literals;

constexpr std::string_view kProbeLabel = "axlemtu?", kEchoLabel = "axlemtu!";
constexpr size_t kTokenAt = kProbeLabel.size(), kTokenSize = 8;
constexpr size_t kOuterHeaders = ipv4::kSize + udp::kSize;
constexpr size_t kLargestProbe = wire::kMaxMtu + wire::kOverheadOverIpv4;
constexpr size_t kMostEchoes = 10'000;

class ProbeSocket {
 public:
  ProbeSocket()
      : fd_(checked(socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), "create a UDP socket")) {
    // Sets DF, and disregards what the kernel believes about the path.
    checked(set_option(IP_MTU_DISCOVER, IP_PMTUDISC_PROBE), "set up a UDP socket");
    checked(set_option(IP_PKTINFO, 1), "set up a UDP socket");
    set_option(IP_RECVFRAGSIZE, 1);  // Linux 4.10 has it
  }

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
          find_control(IP_RECVFRAGSIZE) != nullptr)
        continue;
      vector_.iov_len = size;
      return Bytes(buffer_).first(size);
    }
    return {};
  }

  // Sends what receive() returned back, from the address that it was sent to and by the usual route.
  void send_back() {
    if (uint8_t* arrival = find_control(IP_PKTINFO)) store(arrival + offsetof(in_pktinfo, ipi_ifindex), 0);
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
  int set_option(int name, int value) { return setsockopt(fd(), IPPROTO_IP, name, &value, sizeof value); }

  void note_error(int error) {
    if (error != EMSGSIZE && error != EAGAIN) last_error_ = error;
  }

  uint8_t* find_control(int type) {
    for (cmsghdr* control = CMSG_FIRSTHDR(&message_); control != nullptr;
         control = CMSG_NXTHDR(&message_, control)) {
      if (control->cmsg_level == IPPROTO_IP && control->cmsg_type == type) return CMSG_DATA(control);
    }
    return nullptr;
  }

  Fd fd_;
  std::array<uint8_t, kLargestProbe> buffer_{};
  alignas(cmsghdr) std::array<uint8_t, 128> control_{};
  sockaddr_in sender_{};
  iovec vector_{};
  msghdr message_{};
  int last_error_ = 0;
};

int answer_probes(const Invocation& call) {
  const auto port = static_cast<uint16_t>(call.number("--listen", 0, 1, UINT16_MAX));
  const uint32_t seconds = call.number("--seconds", 300, 1, 3600);
  ProbeSocket socket;
  const sockaddr_in any = to_sockaddr({IpAddress(), port});
  if (bind(socket.fd(), reinterpret_cast<const sockaddr*>(&any), sizeof any) < 0)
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

Endpoint resolve_far_end(const std::string& text) {
  if (const std::optional<Endpoint> numeric = Endpoint::parse(text)) return *numeric;
  const size_t colon = text.find(':');
  const uint16_t port =
      colon == std::string::npos ? 0 : parse_decimal<uint16_t>(text.substr(colon + 1)).value_or(0);
  if (port == 0 || colon == 0) throw UsageError("the far end is a host and a port, like 203.0.113.1:18029");
  const std::string host = text.substr(0, colon);
  addrinfo wanted{};
  wanted.ai_family = AF_INET;
  addrinfo* found = nullptr;
  if (const int error = getaddrinfo(host.c_str(), nullptr, &wanted, &found))
    throw Error("cannot look up {}: {}; check the name, or give an IPv4 address", host, gai_strerror(error));
  const IpAddress address = from_in_addr(reinterpret_cast<const sockaddr_in*>(found->ai_addr)->sin_addr);
  freeaddrinfo(found);
  return {address, port};
}

// Returns the largest size that came back, or 0.
size_t play_round(ProbeSocket& socket, const std::vector<size_t>& sizes, Nanoseconds timeout) {
  std::array<uint8_t, kLargestProbe> probe;
  randombytes_buf(probe.data(), probe.size());  // so that no link can compress it
  std::ranges::copy(kProbeLabel, probe.begin());
  const Nanoseconds start = steady_time();
  for (const size_t size : sizes) socket.send_probe(ConstBytes(probe).first(size - kOuterHeaders));

  size_t largest = 0;
  Nanoseconds deadline = start + timeout;
  for (Bytes echo; !(echo = socket.receive(kEchoLabel, deadline)).empty();) {
    const size_t size = echo.size() + kOuterHeaders;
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
  ProbeSocket socket;
  const sockaddr_in address = to_sockaddr(far_end);
  checked(connect(socket.fd(), reinterpret_cast<const sockaddr*>(&address), sizeof address),
          "reach " + to_string(far_end));
  MtuSearch search(ceiling);
  while (!search.is_over()) search.end_round(play_round(socket, search.round(), timeout));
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
  const std::optional<KernelRoute> route = KernelRoutes().to(far_end.address.v4());
  if (!route) throw Error("there is no route to {}; check the address, and `ip route`", to_string(far_end));
  const size_t ceiling = std::min<size_t>(Interface::require(route->device).mtu(), kLargestProbe);
  if (ceiling < MtuSearch::kSmallest)
    throw Error("the MTU of {} is only {}; raise it to {} at least", route->device, ceiling,
                MtuSearch::kSmallest);

  const size_t path_mtu = measure_path(far_end, ceiling, timeout);
  const bool through_tunnel = route->device == call.names().tun;
  const size_t tun_mtu = through_tunnel ? path_mtu : path_mtu - wire::kOverheadOverIpv4;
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
