#include "tun/udp_sender.h"

#include <netinet/udp.h>

#include <cerrno>

#include "os/fd.h"

namespace axle {
namespace {

static_assert(kMaxBurst <= 64, "the kernel takes no more segments in one message");

template <typename Value>
void add_control(msghdr& header, int level, int type, const Value& value) {
  auto* control =
      reinterpret_cast<cmsghdr*>(static_cast<uint8_t*>(header.msg_control) + header.msg_controllen);
  control->cmsg_level = level;
  control->cmsg_type = type;
  control->cmsg_len = CMSG_LEN(sizeof value);
  store(CMSG_DATA(control), value);
  header.msg_controllen += CMSG_SPACE(sizeof value);
}

Counter cause_of(int error) {
  // The last two: the socket has no IPv6, or the host no address to send it from.
  if (error == ENETUNREACH || error == EHOSTUNREACH || error == EAFNOSUPPORT || error == EADDRNOTAVAIL)
    return Counter::kSendFailedNoRoute;
  return error == EAGAIN || error == ENOBUFS ? Counter::kSendFailedQueueFull : Counter::kSendFailedRefused;
}

}  // namespace

// A kernel that does not know the option would ignore it, and send the segments as one datagram.
bool UdpSender::kernel_can_segment() {
  const Fd probe(socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  const int none = 0;
  return setsockopt(probe.get(), SOL_UDP, UDP_SEGMENT, &none, sizeof none) == 0;
}

// sendmmsg stops at the first failure, and reports it only when that message comes first.
void UdpSender::send(int socket, std::span<const Packet* const> datagrams) {
  const size_t count = gather(datagrams);
  for (size_t next = 0; next < count;) {
    const int sent = sendmmsg(socket, &headers_[next], static_cast<unsigned>(count - next), 0);
    for (int i = 0; i < sent; ++i) count_all_sent(messages_[next++]);
    if (sent > 0) continue;
    send_singly(socket, messages_[next]);
    ++next;
  }
}

// Fills messages_ and headers_, and returns how many.
size_t UdpSender::gather(std::span<const Packet* const> datagrams) {
  struct Run {
    const Packet* first;
    size_t count;
    bool is_open;  // only the last segment may be shorter than the first
    size_t place;
  };
  std::array<Run, kMaxBurst> runs;
  std::array<uint8_t, kMaxBurst> run_of;
  std::array<uint8_t, kSlots> latest_run{};  // counted from 1
  size_t run_count = 0;

  for (size_t i = 0; i < datagrams.size(); ++i) {
    const Packet& datagram = *datagrams[i];
    uint8_t& latest = latest_run[slot_of(datagram)];
    const auto takes_it = [&](const Run& run) {
      return run.is_open && datagram.size <= run.first->size &&
             (run.count + 1) * run.first->size <= kLargestMessage &&
             datagram.path.remote == run.first->path.remote && datagram.path.local == run.first->path.local;
    };
    if (latest == 0 || !takes_it(runs[latest - 1])) {
      runs[run_count++] = {&datagram, 0, true, 0};
      latest = static_cast<uint8_t>(run_count);
    }
    Run& run = runs[run_of[i] = static_cast<uint8_t>(latest - 1)];
    ++run.count;
    uint16_t& pause = pauses_[slot_of(datagram)];
    run.is_open = can_segment_ && pause == 0 && datagram.size == run.first->size;
    if (pause != 0) --pause;
  }

  for (size_t i = 0, place = 0; i < run_count; place += runs[i++].count) {
    runs[i].place = place;
    messages_[i].datagrams = {&by_message_[place], runs[i].count};
  }
  for (size_t i = 0; i < datagrams.size(); ++i) by_message_[runs[run_of[i]].place++] = datagrams[i];
  for (size_t i = 0; i < run_count; ++i) {
    headers_[i].msg_hdr = describe(messages_[i], &payloads_[runs[i].place - runs[i].count], true);
  }
  return run_count;
}

msghdr UdpSender::describe(Message& message, iovec* payloads, bool pins_source) {
  const Packet& first = *message.datagrams.front();
  message.remote = SocketAddress(first.path.remote);
  msghdr header{};
  header.msg_name = message.remote.get();
  header.msg_namelen = message.remote.size();
  header.msg_iov = payloads;
  // The kernel copies one long piece faster than many short ones.
  for (const uint8_t* end = nullptr; const Packet* datagram : message.datagrams) {
    if (datagram->data != end) payloads[header.msg_iovlen++] = {datagram->data, 0};
    payloads[header.msg_iovlen - 1].iov_len += datagram->size;
    end = datagram->data + datagram->size;
  }
  header.msg_control = message.control.data();
  if (const IpAddress& source = first.path.local.address; pins_source && source.is_set()) {
    if (source.is_v4()) {
      add_control(header, IPPROTO_IP, IP_PKTINFO, in_pktinfo{0, to_in_addr(source.v4()), {}});
    } else {
      add_control(header, IPPROTO_IPV6, IPV6_PKTINFO, in6_pktinfo{to_in6_addr(source), 0});
    }
  }
  if (message.datagrams.size() > 1) add_control(header, SOL_UDP, UDP_SEGMENT, first.size);
  return header;
}

// The kernel does not segment for a path that needs fragments, nor for some devices. And if the address that
// the peer dialled is gone, any other is better than none.
void UdpSender::send_singly(int socket, const Message& refused) {
  const bool is_full = cause_of(errno) == Counter::kSendFailedQueueFull;
  if (!is_full && refused.datagrams.size() > 1) {
    pauses_[slot_of(*refused.datagrams.front())] = kPause;
    counters_.add(Counter::kOffloadUdpRefused);
  }
  for (size_t i = 0; i < refused.datagrams.size(); ++i) {
    Message single{refused.datagrams.subspan(i, 1), {}, {}};
    const auto goes = [&](bool pins_source) {
      iovec payload{};
      const msghdr header = describe(single, &payload, pins_source);
      return sendmsg(socket, &header, 0) >= 0;
    };
    const bool is_pinned = refused.datagrams[i]->path.local.address.is_set() && may_change_source_;
    if (!is_full && (goes(true) || (is_pinned && (errno == ENETUNREACH || errno == EINVAL) && goes(false)))) {
      count_all_sent(single);
    } else {
      count_send_failure(counters_, refused.datagrams[i]->origin, cause_of(errno));
      if (on_failure_) on_failure_(*refused.datagrams[i], cause_of(errno));
    }
  }
}

void UdpSender::count_all_sent(const Message& message) {
  for (const Packet* datagram : message.datagrams) count_sent(counters_, datagram->origin, datagram->size);
  if (message.datagrams.size() > 1) counters_.add(Counter::kOffloadUdpTx, message.datagrams.size());
}

}  // namespace axle
