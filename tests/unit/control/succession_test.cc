// What a new table writer, or a new session, takes over from the one before.
#include <gtest/gtest.h>

#include <random>

#include "support/test_node.h"

namespace axle::test {
namespace {

using namespace std::chrono_literals;

// Only the start, where any blocks are: the rest is a gigabyte.
void scribble_on(Bytes released) {
  std::ranges::fill(released.first(1 << 20), 0xff);
}

class Succession : public testing::Test {
 protected:
  // As the next axled does, beside the first one's abandoned books.
  TableWriter& succeed() {
    const uint64_t serial = TableWriter::finish_last_publish(hub.region);
    EXPECT_TRUE(hub.region.workers_have_passed(serial));
    return successors.emplace_back(hub.region, Backing{{}, scribble_on});
  }

  // Keeps the link if it can, and routes to it.
  bool keep(TableWriter& tables, PeerId peer, const Key& psk) {
    const IpPrefix address = Ipv4Prefix{overlay_address(peer), 32};
    tables.policy().set({kAnywhere, address, Action::kForward, peer});
    return tables.keep_link({peer, psk, {}, {&address, 1}, {}, link_of(peer).mark}, [] { return Epoch{0}; });
  }

  const Link& link_of(PeerId peer) const { return hub.published().links.find(hub.region.tables(), peer); }

  bool relays(const ReferencePeer& from, const Data& datagram) {
    worker.receive({datagram, from.endpoint});
    hub.settle();
    return std::exchange(worker.sent, {}).size() == 1;
  }
  bool reaches(ReferencePeer& from, const ReferencePeer& to) {
    return relays(from, from.seal(from.packet_to(to)));
  }

  // A new session on the old mark, as after a restart.
  void restart_link(const ReferencePeer& peer) {
    const IpPrefix address = Ipv4Prefix{overlay_address(peer.id), 32};
    hub.tables.add_link({peer.id, psk_of(peer.id), {}, {&address, 1}, {}, link_of(peer.id).mark},
                        ++send_epoch);
    hub.tables.publish();
    hub.tables.reclaim();
  }

  TestNode hub{hub_settings(true)};
  TestWorker& worker = hub.workers[0];
  ReferencePeer a = hub.connect(2);
  ReferencePeer b = hub.connect(3);
  ReferencePeer c = hub.connect(700);
  std::deque<TableWriter> successors;
  Epoch send_epoch = wire::kEarliestEpoch;
};

TEST_F(Succession, TrafficFlowsAtEveryStepAndWheneverTheSuccessorDies) {
  const Data captured = a.seal(a.packet_to(c));
  ASSERT_TRUE(relays(a, captured));
  uint64_t sent = 1;
  for (int round = 0; round < 12; ++round) {
    TableWriter& tables = succeed();
    const std::array<std::function<void()>, 3> steps{
        [&] {
          for (const ReferencePeer* peer : {&a, &b, &c})
            EXPECT_TRUE(keep(tables, peer->id, psk_of(peer->id)));
        },
        [&] { tables.publish(); }, [&] { EXPECT_TRUE(tables.reclaim()); }};
    for (int step = 0; step < round % 4; ++step, ++sent) {
      steps[step]();
      ASSERT_TRUE(reaches(a, c)) << "round " << round << ", step " << step;
    }
    EXPECT_FALSE(relays(a, captured));
  }
  EXPECT_EQ(hub.published_session(c.id).send.last_sequence, sent);
}

TEST_F(Succession, ALinkThatIsNotKeptIsWipedAndItsRoomUsedAgain) {
  const Offset session = link_of(b.id).session;
  TableWriter& tables = succeed();
  EXPECT_FALSE(keep(tables, b.id, Key{1}));
  EXPECT_TRUE(keep(tables, a.id, psk_of(a.id)) && keep(tables, c.id, psk_of(c.id)));
  tables.publish();
  EXPECT_NE(hub.region.session_at(session).send_link.bytes, Key{}) << "a worker may still be using it";
  EXPECT_FALSE(reaches(b, a));

  TableWriter& next = succeed();  // before the last has reclaimed anything
  EXPECT_EQ(hub.region.session_at(session).send_link.bytes, Key{});
  next.add_link({PeerId{9}, Key{9}, {}, {}}, send_epoch);
  next.publish();
  EXPECT_EQ(link_of(PeerId{9}).session, session);
}

TEST_F(Succession, NoDatagramIsAcceptedTwiceHoweverOftenTheSessionIsMadeAnew) {
  std::mt19937 random(4);
  std::vector<Data> accepted;
  for (int step = 0; step < 2000; ++step) {
    const auto choice = random() % 20;
    if (choice == 0) {
      restart_link(a);
    } else if (choice == 1) {
      a.epoch += 1 + random() % 3;
      a.sequence = 0;
    } else if (choice < 10 && !accepted.empty()) {
      ASSERT_FALSE(
          relays(a, accepted[accepted.size() - 1 - random() % std::min<size_t>(accepted.size(), 30)]))
          << step;
    } else {
      a.sequence += random() % 2 == 0 ? 0 : random() % 2000;
      ASSERT_TRUE(relays(a, accepted.emplace_back(a.seal(a.packet_to(b))))) << step;
    }
  }
}

TEST_F(Succession, ANewSessionKnowsTheLearnedPathAndSoDoTheHints) {
  a.endpoint = Endpoint::parse("192.0.2.7:7").value();
  ASSERT_TRUE(reaches(a, b));
  restart_link(a);
  EXPECT_EQ(hub.tables.link_status(a.id).endpoint, a.endpoint);
  EXPECT_EQ(hub.region.header().by_endpoint.first(hub.region.hash(a.endpoint)), a.id);
}

TEST_F(Succession, AnEpochThatReachedOnlyTheMarkIsAdoptedForTheNextWorkers) {
  const Data old = a.seal(a.packet_to(b));
  ASSERT_TRUE(reaches(a, b));
  a.sequence = 0;
  hub.region.mark(link_of(a.id)).set({++a.epoch, 0});
  hub.tables.reset_workers(++send_epoch);
  EXPECT_FALSE(relays(a, old));
  EXPECT_TRUE(reaches(a, b));
}

TEST_F(Succession, OnlyAnAuthenticStaleDatagramIsNotedAndFewAreOpened) {
  ++a.epoch;
  ASSERT_TRUE(reaches(a, b));
  --a.epoch;
  Data forged = a.seal(a.packet_to(b));
  forged[wire::kHeaderSize] ^= 1;
  EXPECT_FALSE(relays(a, forged));
  EXPECT_FALSE(reaches(a, b));
  EXPECT_FALSE(hub.tables.link_status(a.id).last_stale) << "the forged one has used the budget up";

  worker.time.steady += 1s;
  EXPECT_FALSE(reaches(a, b));
  EXPECT_EQ(hub.tables.link_status(a.id).last_stale, worker.time.steady);
  EXPECT_EQ(hub.drops().at("udp_rejected_stale_epoch"), 3U);
}

}  // namespace
}  // namespace axle::test
