// The learning switch, through the whole pipeline.
#include <gmock/gmock.h>

#include <random>

#include "support/test_node.h"

namespace axle::test {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;
using testing::IsEmpty;

constexpr uint32_t kEveryone = 0xffff'ffff;

Data frame_between(uint32_t source, uint32_t destination, size_t size = 60) {
  Data frame(1 + size, static_cast<uint8_t>(size));
  frame[0] = 0x20;
  store_be<uint16_t>(&frame[1], destination == kEveryone ? 0xffff : 0x0200);
  store_be(&frame[3], destination);
  store_be<uint16_t>(&frame[7], source == kEveryone ? 0xffff : 0x0200);
  store_be(&frame[9], source);
  return frame;
}

Settings settings_with_tap() {
  Settings settings = hub_settings(true);
  settings.has_tap = true;
  return settings;
}

// Peers 2 to 4 carry frames, and 9 does not. The parameter is the number of workers.
class Switch : public testing::TestWithParam<unsigned> {
 protected:
  static constexpr uint32_t kLimit = 4;

  Switch() {
    node.tables.set_switch({true, 10, 100});
    peers.emplace(9, node.connect(9));
    for (const uint16_t id : std::array<uint16_t, 3>{2, 3, 4}) plug(id);
  }
  void TearDown() override { EXPECT_EQ(node.buffers_out, 0); }

  void plug(uint16_t id, bool has_endpoint = true) {
    const ReferencePeer& peer = peers.try_emplace(id, PeerId{id}, kHubId, true).first->second;
    node.tables.add_link({.peer = peer.id,
                          .psk = psk_of(peer.id),
                          .endpoint = has_endpoint ? peer.endpoint : Endpoint{},
                          .allowed_sources = {},
                          .mac_limit = kLimit},
                         wire::kEarliestEpoch);
    node.tables.publish();
  }

  void wait(Nanoseconds time) {
    for (TestWorker& worker : node.workers) worker.time.steady += time;
  }

  // What each port has got. 0 is the TAP.
  std::map<int, std::vector<Data>> collect() {
    node.settle();
    std::map<int, std::vector<Data>> got;
    for (TestWorker& worker : node.workers) {
      for (Data frame : std::exchange(worker.delivered, {})) {
        frame.insert(frame.begin(), 0x20);
        got[0].push_back(frame);
      }
      for (const Datagram& datagram : std::exchange(worker.sent, {})) {
        const int id = static_cast<int>(datagram.remote.address.v4().value & 0xffff);
        got[id].push_back(peers.at(id).open(datagram.bytes).value().text);
      }
    }
    return got;
  }

  // Returns the ports that get it, each once and unchanged.
  std::vector<int> send(int from, const Data& frame) {
    if (from == 0) {
      node.workers[0].read_from_tun({frame.begin() + 1, frame.end()});
    } else {
      node.workers[0].receive({peers.at(from).seal(frame), peers.at(from).endpoint});
    }
    std::vector<int> ports;
    for (const auto& [port, frames] : collect()) {
      EXPECT_THAT(frames, ElementsAre(frame));
      ports.push_back(port);
    }
    return ports;
  }

  TestNode node{settings_with_tap(), GetParam()};
  std::map<int, ReferencePeer> peers;
};

INSTANTIATE_TEST_SUITE_P(Workers, Switch, testing::Values(1, 3));

TEST_P(Switch, FloodsUntilItKnowsAndFollowsAMove) {
  plug(5, false);
  EXPECT_THAT(send(2, frame_between(20, kEveryone)), ElementsAre(0, 3, 4));
  EXPECT_THAT(send(0, frame_between(1, 30)), ElementsAre(2, 3, 4));
  EXPECT_THAT(send(3, frame_between(30, 20)), ElementsAre(2));
  EXPECT_THAT(send(3, frame_between(30, 1, 14)), ElementsAre(0));
  EXPECT_THAT(send(4, frame_between(20, 30, 1522)), ElementsAre(3));
  EXPECT_THAT(send(3, frame_between(30, 20)), ElementsAre(4));
  EXPECT_EQ(node.region.total(Counter::kMacMoves), 1);
  EXPECT_EQ(node.region.total(Counter::kFloodCopies), 4);
  EXPECT_THAT(node.drops(), IsEmpty());
}

TEST_P(Switch, KeepsFramesAndPacketsApart) {
  EXPECT_THAT(send(9, frame_between(90, kEveryone)), IsEmpty());
  EXPECT_THAT(send(2, peers.at(2).packet_to(peers.at(9))), IsEmpty());
  for (const PeerId target : {PeerId{2}, kLocalTarget}) {
    node.tables.policy().set({kAnywhere, kAnywhere, Action::kForward, target});
    node.tables.publish();
    EXPECT_THAT(send(9, peers.at(9).packet_to(peers.at(2))), IsEmpty());
  }
  // The station is still in the table when its link stops carrying frames.
  send(3, frame_between(30, kEveryone));
  node.add_spoke(PeerId{3}, peers.at(3).endpoint, wire::kEarliestEpoch + 1);
  node.tables.publish();
  EXPECT_THAT(send(2, frame_between(20, 30)), ElementsAre(0, 4));
  EXPECT_EQ(node.drops(),
            (Drops{{"drop_udp_not_ipv4", 1}, {"drop_udp_not_ethernet", 1}, {"drop_udp_unknown_target", 2}}));
}

TEST_P(Switch, DropsWhatNoSwitchWouldPass) {
  send(2, frame_between(21, kEveryone));
  Data cut = frame_between(20, kEveryone);
  cut.resize(14);
  for (const Data& frame :
       {frame_between(20, 21), frame_between(kEveryone, 5), frame_between(20, 5, 1523), cut})
    EXPECT_THAT(send(2, frame), IsEmpty());
  EXPECT_THAT(send(0, cut), IsEmpty());
  EXPECT_EQ(node.drops(), (Drops{{"drop_udp_no_reflect", 1},
                                 {"drop_udp_spoof", 1},
                                 {"drop_udp_oversized", 1},
                                 {"drop_udp_not_ethernet", 1},
                                 {"drop_tun_not_ethernet", 1}}));
}

TEST_P(Switch, CapsEachPeerUntilItsStationsAge) {
  send(3, frame_between(30, kEveryone));
  for (uint32_t station = 100; station < 110; ++station)
    EXPECT_EQ(send(2, frame_between(station, 30)).size(), station < 100 + kLimit ? 1 : 0);
  EXPECT_THAT(send(2, frame_between(30, kEveryone)), IsEmpty()) << "nor can it take another's";
  EXPECT_EQ(node.drops(), (Drops{{"drop_udp_mac_limit", 7}}));

  wait(10s);
  EXPECT_THAT(send(3, frame_between(30, 100)), ElementsAre(2));
  wait(1s);
  EXPECT_THAT(send(3, frame_between(30, 100)), ElementsAre(0, 2, 4));
  EXPECT_THAT(send(2, frame_between(109, 30)), ElementsAre(3));
}

TEST_P(Switch, LimitsEachSendersFloodsAndNothingElse) {
  send(3, frame_between(30, kEveryone));
  size_t flooded = 0;
  for (int i = 0; i < 150; ++i)
    flooded += send(2, frame_between(20, i % 2 == 0 ? kEveryone : 77)).empty() ? 0 : 1;
  EXPECT_EQ(flooded, 100);
  EXPECT_EQ(node.drops(), (Drops{{"drop_udp_flood_limit", 50}}));
  EXPECT_THAT(send(2, frame_between(20, 30)), ElementsAre(3));
  EXPECT_THAT(send(3, frame_between(30, kEveryone)), ElementsAre(0, 2, 4));
  wait(10ms);
  EXPECT_THAT(send(2, frame_between(20, kEveryone)), ElementsAre(0, 3, 4));
}

TEST_P(Switch, OnePortOfManyLeavesTheOthersTheirFloods) {
  node.tables.set_switch({true, 10, 1000});
  for (uint16_t id = 10; id < 1007; ++id) plug(id, false);
  size_t flooded = 0;
  for (int i = 0; i < 100; ++i) flooded += send(2, frame_between(20, kEveryone)).empty() ? 0 : 1;
  EXPECT_EQ(flooded, 62);
  EXPECT_THAT(send(3, frame_between(30, kEveryone)), ElementsAre(0, 2, 4));
}

TEST_P(Switch, ABurstThatFansOutWidelyKeepsItsOrder) {
  send(3, frame_between(30, kEveryone));
  for (uint16_t id = 10; id < 40; ++id) plug(id);
  std::vector<Datagram> burst;
  std::vector<Data> all, broadcasts;
  for (size_t i = 0; i < kMaxBurst; ++i) {
    all.push_back(frame_between(20, i % 3 == 0 ? 30 : kEveryone, 60 + i));
    if (i % 3 != 0) broadcasts.push_back(all.back());
    burst.push_back({peers.at(2).seal(all.back()), peers.at(2).endpoint});
  }
  node.workers[0].receive(burst);
  node.settle();
  EXPECT_EQ(std::ranges::any_of(node.workers, &TestWorker::has_woken_others), GetParam() > 1);
  const auto got = collect();
  EXPECT_EQ(got.size(), 33);
  for (const auto& [port, frames] : got) EXPECT_EQ(frames, port == 3 ? all : broadcasts) << port;
}

TEST_P(Switch, AgreesWithANaiveSwitch) {
  std::mt19937 random(5);
  std::map<uint32_t, std::pair<int, int>> seen;  // the port and the second
  constexpr std::array kPorts{0, 2, 3, 4};
  for (int step = 0, second = 0; step < 1500; ++step) {
    const int pause = static_cast<int>(random() % 3);
    wait(std::chrono::seconds(pause));
    second += pause;
    std::erase_if(seen, [&](const auto& entry) { return second - entry.second.second > 10; });
    const int from = kPorts[random() % 4];
    const auto source = static_cast<uint32_t>(random() % kLimit),
               destination = static_cast<uint32_t>(random() % 6);
    seen[source] = {from, second};
    std::vector<int> expected = seen.contains(destination) ? std::vector{seen[destination].first}
                                                           : std::vector(kPorts.begin(), kPorts.end());
    std::erase(expected, from);
    ASSERT_EQ(send(from, frame_between(source, destination)), expected) << "step " << step;
  }
}

}  // namespace
}  // namespace axle::test
