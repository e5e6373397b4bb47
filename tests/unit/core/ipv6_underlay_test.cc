// IPv6 outside the tunnel, where it needs no kernel.
#include <gmock/gmock.h>

#include <random>

#include "control/state/formats.h"
#include "dataplane/narrow_paths.h"
#include "dataplane/next_hops.h"
#include "os/dial_order.h"
#include "support/test_node.h"

namespace axle::test {
namespace {

using namespace std::chrono_literals;

IpAddress outer_address(std::string_view text) {
  return IpAddress::parse(text).value();
}

TEST(Ipv6Endpoints, AreSavedWholeEvenIfTheyEndInZeros) {
  const std::vector<SavedMark> marks{{{1}, {2, 3}, endpoint("[2001:db8::]:4"), endpoint("[fd00:1::]:5"), 6},
                                     {{2}, {2, 3}, endpoint("[2001:db8::7]:4"), {{}, 5}, 6}};
  const std::string text = marks_text(marks);
  EXPECT_THAT(text, testing::HasSubstr(" [2001:db8::]:4 [fd00:1::]:5 "));
  EXPECT_EQ(parse_marks(text, "f"), marks);
}

TEST(DialOrder, LeadsWithIpv4AndLeavesOutWhatHasNoRoute) {
  const IpAddress a = outer_address("192.0.2.1"), b = outer_address("192.0.2.2"),
                  c = outer_address("192.0.2.3");
  const IpAddress x = outer_address("2001:db8::1"), y = outer_address("2001:db8::2");
  const std::array all{x, y, c, a, b};
  using testing::ElementsAre;
  EXPECT_THAT(dial_order(all, [](const IpAddress&) { return true; }), ElementsAre(c, x, a, y, b));
  EXPECT_THAT(dial_order(all, [](const IpAddress&) { return false; }), ElementsAre(c, x, a, y, b));
  EXPECT_THAT(dial_order(all, [](const IpAddress& to) { return to.is_v4(); }), ElementsAre(c, a, b));
  EXPECT_THAT(dial_order(all, [](const IpAddress& to) { return !to.is_v4(); }), ElementsAre(x, y));
}

TEST(NextHops, ABurstMayMixTheFamilies) {
  TestTables hub(hub_settings(true));
  const auto through = [](uint8_t port) { return NextHop{{}, {}, {}, 1500, port}; };
  hub.tables.set_underlay({{IpPrefix::all(Family::kIpv6), through(1)},
                           {IpPrefix::parse("2001:db8::/64").value(), through(2)},
                           {IpPrefix::parse("192.0.2.0/24").value(), through(3)}});
  hub.tables.publish();
  const std::array addresses{outer_address("2001:db8::9"), outer_address("192.0.2.9"),
                             outer_address("fd00::c000:209"), outer_address("198.51.100.9")};
  std::array<Offset, 4> slots{};
  find_next_hops(hub.region.tables(), hub.published(), addresses, slots.data());
  const auto port = [&](size_t index) { return hub.region.tables().at<NextHopSlot>(slots[index]).hop.port; };
  EXPECT_EQ(std::tuple(port(0), port(1), port(2), slots[3]), std::tuple(2, 3, 1, trie::kNoMatch));
}

TEST(NarrowPaths, OnlyFallLastTenMinutesAndStayWithTheirPeer) {
  for (const bool masked : {true, false}) {
    TestNode hub(hub_settings(masked));
    ReferencePeer spoke = hub.connect(2);
    const Endpoint far = endpoint("[2001:db8:2::2]:7");
    hub.workers[0].receive({spoke.seal(Data{}), far});
    NarrowPaths paths(hub.region);
    const auto learn = [&](const Endpoint& about, uint32_t mtu, Nanoseconds now) {
      return paths.learn({about, mtu}, hub.published(), now);
    };
    EXPECT_FALSE(learn({far.address, 8}, 1400, 1h));
    EXPECT_FALSE(learn(far, 1279, 1h));
    EXPECT_TRUE(learn(far, 0x1'0500, 1h));
    EXPECT_EQ(paths.mtu(spoke.id, far.address, 1h), NarrowPaths::kUnknown);

    EXPECT_TRUE(learn(far, 1400, 1h));
    EXPECT_TRUE(learn(far, 1492, 1h + 5min));
    EXPECT_EQ(paths.mtu(spoke.id, far.address, 1h + 599s), 1400);
    EXPECT_EQ(paths.mtu(spoke.id, far.address, 1h + 600s), NarrowPaths::kUnknown);
    EXPECT_EQ(paths.mtu(PeerId{3}, far.address, 1h), NarrowPaths::kUnknown);
    EXPECT_EQ(paths.mtu(spoke.id, outer_address("2001:db8:3::2"), 1h), NarrowPaths::kUnknown);
  }
}

// Junk from ever new addresses of one /48 keeps the queue for scans full.
class FloodFromASite : public testing::Test {
 protected:
  FloodFromASite() {
    for (uint16_t id = 2; id < 200; ++id) spokes.push_back(hub.connect(id));
    worker.time_per_job = 100ns;
  }

  void TearDown() override {
    worker.time_per_job = {};
    for (int rounds = 0; hub.buffers_out != 0 && rounds < 10'000; ++rounds, worker.time.steady += 1s)
      hub.settle();
    EXPECT_EQ(hub.buffers_out, 0);
  }

  void flood(int bursts, const std::optional<Datagram>& among_it = {}) {
    for (int i = 0; i < bursts; ++i, worker.time.steady += 100us) {
      std::vector<Datagram> burst(kMaxBurst);
      for (Datagram& junk : burst) {
        Ipv6Bytes source = outer_address("2001:db8:666::").v6();
        std::generate(source.begin() + 6, source.end(), std::ref(random));
        junk = {Data(100), {IpAddress(source), 9}};
        std::generate(junk.bytes.begin(), junk.bytes.end(), std::ref(random));
      }
      if (i == 0 && among_it) burst.back() = *among_it;
      worker.receive(burst);
    }
  }

  TestNode hub{hub_settings(true)};
  TestWorker& worker = hub.workers[0];
  std::vector<ReferencePeer> spokes;
  std::mt19937 random{1};
};

TEST_F(FloodFromASite, LeavesOtherSitesTheirTurn) {
  flood(10);
  for (size_t i = 0; i < 20; ++i)
    flood(40, Datagram{spokes[i].seal(Data{}), endpoint(fmt::format("[2001:db8:{}::1]:9", i))});
  EXPECT_GE(hub.region.total(Counter::kKeepaliveRx), 18) << "one site in 63 shares the flood's lane";
  EXPECT_GT(hub.region.total(Counter::kDropUdpScanBudget), 40'000);
}

TEST_F(FloodFromASite, ANewAddressOnTheSameLinkNeedsNoScan) {
  worker.receive({spokes[0].seal(Data{}), endpoint("[2001:db8:666:1::1]:9")});
  hub.settle();
  flood(10);
  const Endpoint moved = endpoint("[2001:db8:666:1:aaaa::2]:9");
  flood(1, Datagram{spokes[0].seal(Data{}), moved});
  EXPECT_EQ(hub.tables.link_status(spokes[0].id).endpoint, moved);
}

}  // namespace
}  // namespace axle::test
