#pragma once

#include <netinet/in.h>
#include <sys/socket.h>

#include <array>
#include <functional>
#include <span>

#include "core/pipeline/packet.h"
#include "os/socket_address.h"

namespace axle {

// Sends a burst through a UDP socket with one system call. A peer's datagrams of one size go down the
// kernel's stack as one message, and are split at the bottom (UDP GSO).
class UdpSender {
 public:
  // All that an IPv4 packet holds.
  static constexpr size_t kLargestMessage = 65'507;

  static bool kernel_can_segment();

  using OnFailure = std::function<void(const Packet& datagram, Counter cause)>;

  UdpSender(Counters& counters, bool may_segment, OnFailure on_failure = {})
      : counters_(counters), can_segment_(may_segment), on_failure_(std::move(on_failure)) {}

  // Counts each datagram as sent or failed. Each peer's leave in order.
  void send(int socket, std::span<const Packet* const> datagrams);
  // A datagram whose source address the host has lost then fails, and does not leave from another. From a
  // member of a pair, that would teach a spoke an endpoint that does not move.
  void keep_to_sources() { may_change_source_ = false; }

 private:
  // Peers are told apart by their low bits. Two that share a slot only get less batching.
  static constexpr size_t kSlots = 256;
  static size_t slot_of(const Packet& datagram) { return number(datagram.peer) % kSlots; }
  // After a refusal, so many of the peer's datagrams go singly before segments are tried again.
  static constexpr uint16_t kPause = 1000;

  struct Message {
    std::span<const Packet* const> datagrams;
    SocketAddress remote;
    alignas(
        cmsghdr) std::array<uint8_t, CMSG_SPACE(sizeof(in6_pktinfo)) + CMSG_SPACE(sizeof(uint16_t))> control;
  };

  size_t gather(std::span<const Packet* const> datagrams);
  void send_singly(int socket, const Message& refused);
  void count_all_sent(const Message& message);

  // `payloads` has room for each of the message's datagrams.
  static msghdr describe(Message& message, iovec* payloads, bool pins_source);

  Counters& counters_;
  bool can_segment_;
  OnFailure on_failure_;
  std::array<uint16_t, kSlots> pauses_{};
  std::array<const Packet*, kMaxBurst> by_message_{};
  std::array<iovec, kMaxBurst> payloads_{};
  std::array<Message, kMaxBurst> messages_{};
  std::array<mmsghdr, kMaxBurst> headers_{};
  bool may_change_source_ = true;
};

}  // namespace axle
