// Real sockets on loopback.
#include "tun/udp_sender.h"

#include <gtest/gtest.h>

#include <random>
#include <vector>

#include "os/process.h"
#include "os/socket_address.h"
#include "os/system_error.h"

namespace axle {
namespace {

using Data = std::vector<uint8_t>;

struct Receiver {
  Receiver() {
    SocketAddress address({IpAddress(Ipv4Address{INADDR_LOOPBACK}), 0});
    socklen_t size = address.size();
    checked(bind(fd.get(), address.get(), size), "bind");
    checked(getsockname(fd.get(), address.get(), &size), "name the socket");
    endpoint = address.endpoint();
  }

  Data next() const {
    Data datagram(65'536);
    if (!wait_readable(fd.get(), std::chrono::seconds(10))) return {};
    datagram.resize(recv(fd.get(), datagram.data(), datagram.size(), 0));
    return datagram;
  }

  Fd fd{socket(AF_INET, SOCK_DGRAM, 0)};
  Endpoint endpoint;
};

class Sending : public testing::Test {
 protected:
  // Sends bursts of mostly equal sizes to three peers, two of which share a slot in the sender's table.
  void expect_all_to_arrive_whole_and_in_order(IpAddress source) {
    constexpr std::array<uint16_t, 3> kPeers{2, 3, 2 + 256};
    std::mt19937 random(3);
    uint64_t total = 0;
    for (int round = 0; round < 100; ++round) {
      std::vector<Data> payloads(round == 0 ? kMaxBurst : 1 + random() % kMaxBurst);
      std::vector<Packet> packets(payloads.size());
      std::vector<const Packet*> burst;
      std::vector<size_t> targets;
      for (size_t i = 0; i < packets.size(); ++i) {
        // The first burst is more than one message can hold.
        const size_t target = targets.emplace_back(round == 0 ? 0 : random() % kPeers.size());
        payloads[i].resize(round == 0 ? 1100 : random() % 4 != 0 ? 600 : 36 + random() % 1000);
        std::generate(payloads[i].begin(), payloads[i].end(), std::ref(random));
        packets[i].data = payloads[i].data();
        packets[i].size = static_cast<uint16_t>(payloads[i].size());
        packets[i].peer = PeerId{kPeers[target]};
        packets[i].path = {receivers[target].endpoint, {source, 1}};
        burst.push_back(&packets[i]);
      }
      sender.send(own.get(), burst);
      for (size_t i = 0; i < packets.size(); ++i)
        ASSERT_EQ(receivers[targets[i]].next(), payloads[i]) << round;
      total += packets.size();
    }
    EXPECT_EQ(counters.get(Counter::kRelayPackets), total);
    EXPECT_EQ(counters.get(Counter::kDropUdpSendErr), 0);
  }

  Counters counters{};
  UdpSender sender{counters, UdpSender::kernel_can_segment()};
  Fd own{socket(AF_INET, SOCK_DGRAM, 0)};
  std::array<Receiver, 3> receivers;
};

TEST_F(Sending, SegmentsKeepEachDatagramAndItsOrder) {
  expect_all_to_arrive_whole_and_in_order(receivers[0].endpoint.address);
}

TEST_F(Sending, ServesIpv4FromASocketOfBothFamilies) {
  own = open_ip_socket(widest_family(), SOCK_DGRAM);
  expect_all_to_arrive_whole_and_in_order(receivers[0].endpoint.address);
}

TEST_F(Sending, HasNoRouteToIpv6FromASocketOfIpv4) {
  Data payload(100);
  Packet packet{};
  packet.data = payload.data();
  packet.size = 100;
  packet.path.remote = *Endpoint::parse("[::1]:9");
  sender.send(own.get(), std::array<const Packet*, 1>{&packet});
  EXPECT_EQ(counters.get(Counter::kSendFailedNoRoute), 1);
}

TEST_F(Sending, GoesOnOneByOneWhereTheKernelWillNotSegment) {
  const int on = 1;
  ASSERT_EQ(setsockopt(own.get(), SOL_SOCKET, SO_NO_CHECK, &on, sizeof on), 0);
  expect_all_to_arrive_whole_and_in_order({});
}

TEST_F(Sending, UsesAnotherSourceIfTheDialledAddressIsGone) {
  expect_all_to_arrive_whole_and_in_order(IpAddress(*Ipv4Address::parse("192.0.2.1")));
}

TEST_F(Sending, ASourceThatHasGoneIsReplacedUnlessItHasToStay) {
  Data payload(100, 7);
  Packet packet{};
  packet.data = payload.data();
  packet.size = 100;
  packet.path = {receivers[0].endpoint, Endpoint::parse("192.0.2.1:1").value()};
  sender.send(own.get(), std::array<const Packet*, 1>{&packet});
  EXPECT_EQ(receivers[0].next(), payload);
  sender.keep_to_sources();
  sender.send(own.get(), std::array<const Packet*, 1>{&packet});
  EXPECT_EQ(counters.get(Counter::kDropUdpSendErr), 1);
}

TEST_F(Sending, CountsEachRefusedDatagramAndSendsTheRest) {
  Data payload(100, 7);
  std::array<Packet, 3> packets{};
  for (Packet& packet : packets) {
    packet.data = payload.data();
    packet.size = 100;
    packet.path.remote = {receivers[0].endpoint.address, 0};  // no socket sends to port 0
  }
  packets[2].path.remote = receivers[0].endpoint;
  sender.send(own.get(), std::array<const Packet*, 3>{&packets[0], &packets[1], &packets[2]});
  EXPECT_EQ(receivers[0].next(), payload);
  EXPECT_EQ(std::tuple(counters.get(Counter::kRelayPackets), counters.get(Counter::kDropUdpSendErr),
                       counters.get(Counter::kSendFailedRefused)),
            std::tuple(1, 2, 2));
}

}  // namespace
}  // namespace axle
