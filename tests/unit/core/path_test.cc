// How large packets may be, and which of a peer's endpoints they go to.
#include <gmock/gmock.h>

#include "support/inner_packets.h"
#include "support/test_node.h"

namespace axle::test {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;

Settings node_settings() {
  Settings settings = hub_settings(true);
  settings.tun_mtu = 1400;
  settings.keepalive = 20s;
  return settings;
}

class Paths : public testing::Test {
 protected:
  Paths() {
    node.tables.policy().set(
        {kAnywhere, Ipv4Prefix{overlay_address(kHubId), 32}, Action::kForward, kLocalTarget});
    node.tables.publish();
    node.settle();
    worker.sent.clear();
  }
  void TearDown() override { EXPECT_EQ(node.buffers_out, 0); }

  void receive(const Data& packet) { worker.receive({a.seal(packet), a.endpoint}); }
  Data last_sent_to(const ReferencePeer& peer) const {
    return peer.open(worker.sent.back().bytes).value().text;
  }

  TestNode node{node_settings()};
  TestWorker& worker = node.workers[0];
  ReferencePeer a = node.connect(2);
  ReferencePeer b = node.connect(3);
};

Data syn(uint8_t source, uint8_t destination, Data options) {
  return Flow{.source = source, .destination = destination, .options = std::move(options)}.next(0, 0x02);
}

TEST_F(Paths, TheMssIsClampedEachWayThroughTheTunAndNotInTheRelay) {
  // At an even and at an odd place.
  for (const Data& before : {Data{4, 2}, Data{1}}) {
    const auto offering = [&](uint16_t mss) {
      Data options = before;
      options.insert(options.end(), {2, 4, static_cast<uint8_t>(mss >> 8), static_cast<uint8_t>(mss)});
      options.resize(8);
      return options;
    };
    for (const auto& [offered, left] :
         {std::pair<uint16_t, uint16_t>(1460, 1360), {1361, 1360}, {536, 536}}) {
      worker.read_from_tun(syn(1, 2, offering(offered)));
      EXPECT_EQ(last_sent_to(a), syn(1, 2, offering(left)));
      receive(syn(2, 1, offering(offered)));
      EXPECT_EQ(worker.delivered.back(), syn(2, 1, offering(left)));
      receive(syn(2, 3, offering(offered)));
      EXPECT_EQ(last_sent_to(b), syn(2, 3, offering(offered)));
    }
  }
  EXPECT_EQ(node.region.total(Counter::kMssClamped), 8);
}

TEST_F(Paths, BrokenOptionsAndWrongChecksumsAreLeftSo) {
  for (const Data& options :
       {Data{9, 0, 2, 4, 9, 9, 0, 0}, Data{0, 0, 2, 4, 9, 9, 0, 0}, Data{1, 1, 1, 1, 1, 2, 4, 9}}) {
    receive(syn(2, 1, options));
    EXPECT_EQ(worker.delivered.back(), syn(2, 1, options));
  }
  Data damaged = syn(2, 1, {2, 4, 9, 9});
  damaged[24] ^= 1;
  receive(damaged);
  EXPECT_NE(worker.delivered.back(), damaged);
  EXPECT_FALSE(has_right_checksums(worker.delivered.back()));
}

void expect_answer_to(const Data& packet, const Data& answer) {
  ASSERT_EQ(answer.size(), 576U);
  EXPECT_EQ(std::tuple(plain_sum(ConstBytes(answer).first(20)), plain_sum(answer)), std::tuple(0, 0));
  EXPECT_EQ(
      std::tuple(answer[9], answer[15], answer[19], answer[20], answer[21], load_be<uint16_t>(&answer[26])),
      std::tuple(1, packet[19], packet[15], 3, 4, 1400));
  EXPECT_TRUE(std::equal(answer.begin() + 28, answer.end(), packet.begin()));
}

TEST_F(Paths, AnOversizedPacketWithDfIsAnsweredTheWayItCame) {
  const Data relayed = Flow().next(1401);
  receive(relayed);
  expect_answer_to(relayed, last_sent_to(a));
  const Data own = Flow{.source = 1}.next(1401);
  worker.read_from_tun(own);
  expect_answer_to(own, worker.delivered.at(0));
  EXPECT_EQ(node.drops(), (Drops{{"drop_tun_oversized", 1}, {"drop_udp_oversized", 1}}));
}

TEST_F(Paths, NoAnswerWhereARouterGivesNoneAndFewInAFlood) {
  const Data packet = Flow{.source = 1}.next(2000);
  // No DF, a later fragment, a multicast source, and an ICMP error.
  for (const auto& [place, value] : {std::pair<size_t, uint8_t>(6, 0), {7, 1}, {12, 224}, {9, 1}}) {
    Data other = packet;
    other[place] = value;
    worker.read_from_tun(other);
  }
  EXPECT_TRUE(worker.delivered.empty());
  for (int i = 0; i < 500; ++i) worker.read_from_tun(packet);
  EXPECT_EQ(worker.delivered.size(), 50U);
}

class Dialling : public Paths {
 protected:
  Dialling() {
    node.tables.remove_link(b.id);
    set_endpoints({endpoint("192.0.2.1:1"), endpoint("192.0.2.1:2"), endpoint("192.0.2.1:3")});
  }

  void set_endpoints(const std::vector<Endpoint>& endpoints, Nanoseconds moved_at = {}) {
    node.tables.set_endpoints(a.id, endpoints, moved_at);
    node.tables.publish();
    node.tables.reclaim();
    node.settle();
  }

  std::vector<int> ports_sent_to() {
    std::vector<int> ports;
    for (const Datagram& datagram : std::exchange(worker.sent, {})) ports.push_back(datagram.remote.port);
    return ports;
  }

  std::vector<int> send_after(Nanoseconds pause) {
    worker.time.steady += pause;
    worker.sent.clear();
    worker.read_from_tun(Flow{.source = 1, .destination = 2}.next(10));
    for (const Datagram& datagram : worker.sent) EXPECT_EQ(datagram.bytes, worker.sent[0].bytes);
    return ports_sent_to();
  }

  void hear_from(std::string_view from) { worker.receive({a.seal(Data{}), endpoint(from)}); }
};

TEST_F(Dialling, ASilentPeerGetsKeepalivesEverywhereAndOneThatIsHeardOnlyThere) {
  EXPECT_THAT(ports_sent_to(), ElementsAre(3, 2, 1));
  hear_from("192.0.2.1:2");
  node.tables.greet(a.id);
  node.tables.publish();
  node.settle();
  EXPECT_THAT(ports_sent_to(), ElementsAre(2));
  worker.time.steady += 20s;
  node.settle();
  EXPECT_THAT(ports_sent_to(), ElementsAre(3, 1, 2));
}

TEST_F(Dialling, UnansweredTrafficStaysOnItsWayAndCopiesTryTheOthers) {
  EXPECT_THAT(send_after(1s), ElementsAre(1));
  EXPECT_THAT(send_after(1s), ElementsAre(1, 2));
  EXPECT_THAT(send_after(1ms), ElementsAre(1));
  EXPECT_THAT(send_after(1s), ElementsAre(1, 3));
  EXPECT_THAT(send_after(1s), ElementsAre(2, 1));
  hear_from("192.0.2.1:2");
  EXPECT_THAT(send_after(1s), ElementsAre(2));
  EXPECT_EQ(node.tables.link_status(a.id).endpoint, endpoint("192.0.2.1:2"));
}

TEST_F(Dialling, ANameThatMovesBeatsTheLearnedPathUntilThatIsHeardAgain) {
  hear_from("192.0.2.1:2");
  set_endpoints({endpoint("192.0.2.9:9")}, worker.time.steady += 1s);
  EXPECT_THAT(send_after(1ms), ElementsAre(9));
  EXPECT_EQ(node.tables.link_status(a.id).endpoint, endpoint("192.0.2.9:9"));
  hear_from("192.0.2.1:2");
  EXPECT_THAT(send_after(1ms), ElementsAre(2));
}

TEST_F(Dialling, ChangesTakeNoMoreRoom) {
  const size_t before = node.tables.bytes_in_use();
  for (int i = 0; i < 10; ++i) set_endpoints({endpoint("192.0.2.1:1"), endpoint("192.0.2.1:2")});
  EXPECT_LE(node.tables.bytes_in_use(), before);
}

}  // namespace
}  // namespace axle::test
