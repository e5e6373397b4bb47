#include "dataplane/twin_guard.h"

#include <gtest/gtest.h>

#include "loadgen/frames.h"
#include "support/test_node.h"

namespace axle::test {
namespace {

using namespace std::chrono_literals;

constexpr Ipv4Address kOwn{0xcb00'7101};
constexpr Ipv4Address kGateway{0xcb00'71fe};
constexpr Ipv4Address kOther{0xcb00'7107};
constexpr IpAddress kOwn6{Ipv6Bytes{0x20, 1, 0xd, 0xb8, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1}};
constexpr IpAddress kGateway6{Ipv6Bytes{0x20, 1, 0xd, 0xb8, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xfe}};
constexpr IpAddress kOther6{Ipv6Bytes{0x20, 1, 0xd, 0xb8, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 7}};
constexpr MacAddress kGatewayMac{2, 0, 0, 0, 0, 0xfe};

Data arp(bool is_reply, Ipv4Address sender, Ipv4Address target) {
  Data bytes(loadgen::Arp::kFrameSize);
  loadgen::Arp{is_reply, {}, sender, {}, target}.write(bytes.data());
  return bytes;
}

Data ipv4(uint8_t protocol, uint8_t first_byte, uint8_t header_words = 5) {
  Data bytes(frame::kEthernetSize + 4 * size_t{header_words} + 1);
  store_be(&bytes[frame::kTypeOffset], frame::kTypeIpv4);
  bytes[frame::kEthernetSize] = 0x40 | header_words;
  bytes[frame::kEthernetSize + 9] = protocol;
  bytes.back() = first_byte;
  return bytes;
}

Data over_ipv6(uint8_t protocol, uint8_t first_byte) {
  Data bytes(frame::kEthernetSize + 41);
  store_be<uint16_t>(&bytes[frame::kTypeOffset], 0x86dd);
  bytes[frame::kEthernetSize + 6] = protocol;
  bytes.back() = first_byte;
  return bytes;
}

// To a multicast group.
Data discovery(uint8_t type, const IpAddress& sender, const IpAddress& target, const MacAddress& mac = {2}) {
  Data bytes = over_ipv6(58, type);
  bytes.resize(bytes.size() + 23);
  bytes[0] = 0x33;
  store(&bytes[6], mac);
  store(&bytes[frame::kEthernetSize + ipv6::kSource], sender.v6());
  store(&bytes[bytes.size() - 16], target.v6());
  return bytes;
}

// Its bytes are 0, which is padding or a first fragment.
Data behind_header(uint8_t kind, Data bytes) {
  const uint8_t next = std::exchange(bytes[frame::kEthernetSize + 6], kind);
  bytes.insert(bytes.begin() + frame::kEthernetSize + 40, {next, 0, 0, 0, 0, 0, 0, 0});
  return bytes;
}

Data tagged(Data bytes) {
  bytes.insert(bytes.begin() + frame::kTypeOffset, {0x81, 0, 0, 42});
  return bytes;
}

class Guard : public testing::Test {
 protected:
  std::optional<Urgency> admit(const Data& bytes) {
    return guard.admit({{}, 0, {&kOwn, 1}, {}, false, {&kOwn6, 1}}, bytes, now);
  }

  uint64_t flood(const Data& bytes, Nanoseconds gap = {}) {
    uint64_t admitted = 0;
    for (int i = 0; i < 2000; ++i, now += gap) admitted += admit(bytes) ? 1 : 0;
    return admitted;
  }

  TwinGuard guard;
  Nanoseconds now = 1h;
};

TEST_F(Guard, HoldsEachKindToItsBurstAndRate) {
  for (const auto& [bytes, allowance] : std::vector<std::pair<Data, Allowance>>{
           {arp(false, kOther, kOwn), TwinGuard::kStrangersRequests},
           {tagged(arp(false, kGateway, kOwn)), TwinGuard::kStrangersRequests},
           {arp(false, {}, kOwn), TwinGuard::kStrangersRequests},
           {arp(false, kOther, kGateway), TwinGuard::kRequestsForOthers},
           {arp(true, kOther, kOwn), TwinGuard::kStrangersReplies},
           {ipv4(1, 8), TwinGuard::kPings},
           {tagged(ipv4(1, 8, 15)), TwinGuard::kPings},
           {over_ipv6(58, 128), TwinGuard::kPings},
           {behind_header(0, behind_header(44, over_ipv6(58, 128))), TwinGuard::kPings},
           {discovery(135, kOther6, kOwn6), TwinGuard::kStrangersRequests},
           {behind_header(60, discovery(135, {}, kOwn6)), TwinGuard::kStrangersRequests},
           {discovery(135, kOther6, kGateway6), TwinGuard::kRequestsForOthers},
           {discovery(136, kOther6, kOther6), TwinGuard::kStrangersReplies},
           {discovery(134, kOther6, {}), TwinGuard::kStrangersRouterMessages},
           {over_ipv6(58, 135), TwinGuard::kStrangersRequests}}) {
    now += 1min;
    EXPECT_EQ(flood(bytes), allowance.burst);
    EXPECT_EQ(flood(bytes, 500us), allowance.per_second);
  }
}

TEST_F(Guard, AFloodOfEveryKindLeavesNextHopsAndOtherTrafficAlone) {
  guard.note_next_hop(IpAddress(kGateway));
  for (const Data& bytes :
       {arp(false, kOther, kOwn), arp(true, kOther, kOwn), arp(false, kGateway, kOther), ipv4(1, 8)})
    flood(bytes);
  EXPECT_EQ(admit(arp(false, kGateway, kOwn)), Urgency::kNextHop);
  EXPECT_EQ(flood(arp(false, kGateway, kOwn)), TwinGuard::kEachNextHop.burst - 1);
  EXPECT_EQ(admit(arp(true, kGateway, kOwn)), Urgency::kNextHop);
  EXPECT_EQ(admit(arp(false, kGateway, kGateway)), Urgency::kNextHop);
  for (const Data& bytes : {ipv4(6, 0), over_ipv6(6, 0)}) EXPECT_EQ(admit(bytes), Urgency::kTcp);
  for (const Data& bytes : {ipv4(1, 0), ipv4(1, 3), ipv4(17, 8), over_ipv6(58, 2),
                            behind_header(0, over_ipv6(58, 130)), over_ipv6(17, 128)})
    EXPECT_EQ(flood(bytes), 2000);
}

TEST_F(Guard, AFloodOfDiscoveryLeavesANextHopAlone) {
  guard.note_next_hop(kGateway6);
  flood(discovery(135, kOther6, kGateway6));
  EXPECT_EQ(admit(discovery(135, kOther6, kOwn6)), Urgency::kOrdinary) << "a busy LAN hides nobody";
  for (const uint8_t type : std::array<uint8_t, 3>{134, 135, 136}) {
    flood(discovery(type, kOther6, kOwn6));
    EXPECT_EQ(admit(discovery(type, kGateway6, type == 135 ? kOwn6 : kGateway6)), Urgency::kNextHop);
  }
}

TEST_F(Guard, ReadsNothingPastAFrameThatIsCutShort) {
  for (const Data& whole : {arp(false, kOther, kOwn), ipv4(1, 8, 15), over_ipv6(58, 128),
                            behind_header(60, over_ipv6(58, 128))}) {
    for (const Data& bytes : {whole, tagged(whole)}) {
      for (size_t size = frame::kEthernetSize + frame::kVlanSize; size < bytes.size(); ++size)
        EXPECT_EQ(admit({bytes.data(), bytes.data() + size}), Urgency::kOrdinary);
    }
  }
}

TEST_F(Guard, LearnsTheDefaultGatewayAndEachPeersNextHop) {
  constexpr Ipv4Address kRouter{0xcb00'71fd};
  constexpr Ipv4Address kOnLinkPeer{0xcb00'7109};
  TestTables hub(hub_settings(true));
  hub.tables.set_underlay({{kAnywhere, {IpAddress(kGateway), {}}},
                           {Ipv4Prefix{{0xcb00'7100}, 24}, {}},
                           {Ipv4Prefix{{0xc000'0200}, 24}, {IpAddress(kRouter), {}}},
                           {IpPrefix::all(Family::kIpv6), {kGateway6, {}, kGatewayMac, 1500, 0, true}}});
  for (uint16_t id = 2; id < 100; ++id) hub.add_spoke(PeerId{id}, endpoint("192.0.2.9:1"));
  hub.add_spoke(PeerId{100}, {IpAddress(kOnLinkPeer), 1});
  hub.tables.publish();

  uint32_t cursor = 0;
  for (int i = 0; i < 2; ++i) survey_next_hops(hub.region, hub.published(), cursor, {&guard, 1});
  for (const Ipv4Address hop : {kGateway, kRouter, kOnLinkPeer})
    EXPECT_EQ(admit(arp(true, hop, kOwn)), Urgency::kNextHop);
  EXPECT_EQ(admit(arp(true, kOther, kOwn)), Urgency::kOrdinary);
  EXPECT_EQ(admit(discovery(136, kOther6, kGateway6)), Urgency::kNextHop);
  EXPECT_EQ(admit(discovery(135, *IpAddress::parse("fe80::77"), kOwn6, kGatewayMac)), Urgency::kNextHop);
  EXPECT_EQ(admit(discovery(135, *IpAddress::parse("fe80::77"), kOwn6)), Urgency::kOrdinary);
}

}  // namespace
}  // namespace axle::test
