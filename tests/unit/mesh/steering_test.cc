// Probes, detours, lanes and the standby, through the whole pipeline on two workers.
#include <gmock/gmock.h>

#include <set>

#include "support/test_node.h"

namespace axle::test {
namespace {

using namespace std::chrono_literals;

Data probe_text(const Probe& probe) {
  Data text(Probe::kSize);
  probe.write(text.data());
  return text;
}

// Spokes 2 and 3, and the hubs 8 and 9.
class Steered : public testing::Test {
 protected:
  void TearDown() override { EXPECT_EQ(node.buffers_out, 0); }

  ReferencePeer link_hub(uint16_t id, bool is_probed, uint8_t lanes = 1) {
    const ReferencePeer hub(PeerId{id}, kHubId, true);
    const IpPrefix anywhere = kAnywhere;
    for (uint8_t lane = 0; lane < lanes; ++lane) {
      node.tables.add_link({.peer = hub.id,
                            .psk = psk_of(hub.id),
                            .endpoint = lane == 0 ? hub.endpoint : Endpoint{},
                            .allowed_sources = {&anywhere, 1},
                            .mark = ++node.marks_taken * Offset{sizeof(Mark)},
                            .is_hub = true,
                            .is_probed = is_probed,
                            .has_lanes = lanes > 1,
                            .lane = lane},
                           wire::kEarliestEpoch + 1);
    }
    node.tables.publish();
    return hub;
  }

  std::vector<Datagram> take() {
    node.settle();
    std::vector<Datagram> all;
    for (TestWorker& worker : node.workers)
      std::ranges::copy(std::exchange(worker.sent, {}), back_inserter(all));
    return all;
  }
  std::vector<Datagram> send(ReferencePeer& from, const Data& text) {
    node.workers[0].receive({from.seal(text), from.endpoint});
    return take();
  }
  Endpoint reached(ReferencePeer& from, const Data& text) {
    const std::vector<Datagram> sent = send(from, text);
    return sent.size() == 1 ? sent[0].remote : Endpoint{};
  }
  void steer(PeerId peer, const Steering& steering) {
    node.tables.steer(peer, steering);
    node.tables.publish();
  }
  void wait(Nanoseconds time) {
    for (TestWorker& worker : node.workers) worker.time.steady += time;
  }

  TestNode node{hub_settings(true), 2};
  ReferencePeer a = node.connect(2);
  ReferencePeer b = node.connect(3);
};

TEST_F(Steered, AProbeIsAnsweredWithTheHubsFaultsWithinALimit) {
  node.tables.set_hub_faults(kDraining);
  node.tables.publish();
  const Data question{0x10, 1, 3, 1, 7, 0, 0, 0, 0, 0, 0, 9};
  const Message answer = b.open(send(b, question).at(0).bytes).value();
  EXPECT_EQ(answer.text, (Data{0x10, 2, 1, 1, 7, 0, 0, 0, 0, 0, 0, 9}));
  EXPECT_EQ(answer.header.flags, 0);
  EXPECT_EQ(node.tables.link_status(b.id).probes.asker_flags, 3);

  for (int i = 0; i < 29; ++i) send(b, question);
  for (const Data& other : {answer.text, Data{0x10, 1}, Data{0x10, 3, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0}})
    send(b, other);
  EXPECT_EQ(node.drops(), (Drops{{"drop_udp_rate_limit_rx", 10}, {"drop_udp_not_ipv4", 3}}));
}

TEST_F(Steered, OnlyProbedLinksAreAskedAndOnlyTimelyAnswersCount) {
  link_hub(8, false);
  ReferencePeer hub = link_hub(9, true);
  const auto next_question = [&] {
    const std::vector<Datagram> sent = take();
    EXPECT_EQ(sent.size(), 1);
    return Probe::read(hub.open(sent.at(0).bytes).value().text).value();
  };
  const Probe first = next_question();
  EXPECT_EQ(first.flags, 0);
  wait(30ms);
  send(hub, probe_text({true, kIsolated, 8, first.stamp + 1'000'000'000}));
  EXPECT_FALSE(node.tables.link_status(hub.id).probes.answered_at);
  send(hub, probe_text({true, kIsolated, 8, first.stamp}));
  const ProbeStatus status = node.tables.link_status(hub.id).probes;
  EXPECT_EQ(std::tuple(status.round_trip, status.hub_faults, status.hub_lanes),
            std::tuple(30ms, kIsolated, 8));

  steer(hub.id, {.is_in_use = true});
  EXPECT_EQ(next_question().flags, Probe::kUsesYou | Probe::kHearsYou);
  wait(1600ms);
  EXPECT_EQ(next_question().flags, Probe::kUsesYou);
}

TEST_F(Steered, ADetourNeverTurnsBackAndTakesHubsPacketsOnlyIfAsked) {
  ReferencePeer near = link_hub(8, false), far = link_hub(9, false);
  Data packet = a.packet_to(b);
  packet[8] = 64;
  steer(b.id, {.detour = near.id});
  EXPECT_EQ(reached(a, packet), near.endpoint);
  EXPECT_EQ(reached(far, packet), b.endpoint);
  steer(b.id, {.detour = near.id, .detours_hubs = true});
  EXPECT_EQ(reached(far, packet), near.endpoint);
  EXPECT_EQ(reached(near, packet), b.endpoint);
  steer(b.id, {.detour = near.id, .yields = true});
  EXPECT_EQ(reached(a, packet), near.endpoint);
  send(b, {});
  EXPECT_EQ(reached(a, packet), b.endpoint);
  wait(2s);
  node.tables.remove_link(near.id);
  node.tables.publish();
  send(a, packet);
  EXPECT_EQ(node.drops(), (Drops{{"drop_udp_unknown_target", 1}}));
}

TEST_F(Steered, FlowsKeepToTheirLanesAndNoTwoLanesShareAnEpoch) {
  const ReferencePeer hub = link_hub(9, false, kLanes);
  steer(b.id, {.detour = hub.id});
  std::set<std::pair<Epoch, uint64_t>> nonces;
  std::map<uint16_t, uint8_t> lanes;
  const auto send_flows = [&] {
    std::set<Epoch> epochs;
    for (uint16_t port = 0; port < 100; ++port) {
      Data packet = a.packet_to(b);
      packet[8] = 64, packet[9] = 6;
      store_be<uint16_t>(&packet[6], 0);
      store_be(&packet[20], port);
      const wire::Header header = hub.open(send(a, packet).at(0).bytes).value().header;
      EXPECT_TRUE(nonces.emplace(header.epoch, header.sequence).second);
      EXPECT_EQ(lanes.emplace(port, epoch_bits::lane_of(header.epoch)).first->second,
                epoch_bits::lane_of(header.epoch));
      epochs.insert(header.epoch);
    }
    return epochs;
  };
  EXPECT_EQ(send_flows().size(), 1);
  lanes.clear();
  steer(hub.id, {.sends_on_lanes = true});
  std::set<Epoch> before = send_flows();
  EXPECT_EQ(before.size(), kLanes);
  for (Epoch drawn = wire::kEarliestEpoch + 1, step = 0; step < 2; ++step) {
    drawn += epoch_bits::kLeastStep;
    step == 0 ? node.tables.renew_epochs(drawn) : node.tables.reset_workers(drawn);
    node.tables.publish();
    const std::set<Epoch> after = send_flows();
    EXPECT_GT(*after.begin(), *std::exchange(before, after).rbegin());
    for (const Epoch epoch : after) EXPECT_EQ(epoch & epoch_bits::kMember, 1);
  }
  EXPECT_EQ(node.tables.link_status(hub.id).sent.packets, 400);
}

TEST_F(Steered, NothingLeavesOnALaneOnceTheLanesAreLeft) {
  const ReferencePeer hub = link_hub(9, false, kLanes);
  steer(b.id, {.detour = hub.id});
  steer(hub.id, {.sends_on_lanes = true});
  for (uint32_t source = 0; source < 64; ++source)
    node.workers[0].read_from_tun(ipv4_packet({source}, overlay_address(b.id)));
  node.workers[0].sent.clear();
  steer(hub.id, {});
  for (const Datagram& datagram : take())
    EXPECT_EQ(epoch_bits::lane_of(hub.open(datagram.bytes).value().header.epoch), 0);
  EXPECT_GT(node.region.total(Counter::kDropTunUnknownTarget), 0);
}

TEST_F(Steered, EachLaneHasAWindowOfItsOwnAndGoesWithTheLink) {
  const size_t before = node.tables.bytes_in_use();
  ReferencePeer hub = link_hub(9, false, kLanes);
  std::vector<Datagram> burst;
  for (uint8_t lane = kLanes; lane-- > 0;) {
    hub.epoch = epoch_bits::for_lane(wire::kEarliestEpoch, lane);
    hub.sequence = 0;
    burst.push_back({hub.seal(a.packet_to(b)), hub.endpoint});
  }
  for (TestWorker& worker : node.workers) worker.receive(burst);
  EXPECT_EQ(take().size(), kLanes);
  EXPECT_EQ(node.region.total(Counter::kRejectedReplay), kLanes);

  node.tables.remove_link(hub.id);
  node.tables.publish();
  node.tables.reclaim();
  EXPECT_EQ(node.tables.bytes_in_use(), before + (kLanes - 1) * sizeof(LinkTable::Page));
}

TEST_F(Steered, AStandbyOnlyListensToItsPartner) {
  link_hub(9, true);
  node.tables.set_standby(true);
  node.tables.publish();
  const Data captured = a.seal(a.packet_to(b));
  node.workers[0].receive({captured, a.endpoint});
  node.workers[0].read_from_tun(a.packet_to(b));
  EXPECT_TRUE(take().empty());
  EXPECT_EQ(node.drops(), (Drops{{"drop_udp_standby", 1}, {"drop_tun_standby", 1}}));

  const auto mark_of = [&](PeerId peer) {
    return node.published().links.find(node.region.tables(), peer).mark;
  };
  const Path moved{endpoint("192.0.2.7:7"), endpoint("198.51.100.1:18023")};
  node.tables.pass_on({a.id, mark_of(a.id), {a.epoch, a.sequence}, {}});
  node.tables.pass_on({a.id, mark_of(b.id), {a.epoch + 1, 1}, {}});
  node.tables.pass_on({b.id, mark_of(b.id), {b.epoch, 5}, moved});
  node.tables.pass_on({b.id, mark_of(b.id), {b.epoch, 4}, {b.endpoint, moved.local}});
  node.settle();
  EXPECT_EQ(node.region.mark_at(mark_of(b.id)).position(), (ReplayPosition{b.epoch, 5}));

  node.tables.remove_link(PeerId{9});
  node.tables.set_standby(false);
  node.tables.renew_epochs(wire::kEarliestEpoch + 77);
  node.tables.publish();
  node.workers[0].receive({captured, a.endpoint});
  const std::vector<Datagram> sent = send(a, a.packet_to(b));
  ASSERT_EQ(sent.size(), 1);
  EXPECT_EQ(std::pair(sent[0].remote, sent[0].local), std::pair(moved.remote, moved.local));
  EXPECT_EQ(b.open(sent[0].bytes).value().header.epoch, wire::kEarliestEpoch + 77);
}

}  // namespace
}  // namespace axle::test
