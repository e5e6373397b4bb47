// Filters, through the whole pipeline, with the packets that are known to slip past them elsewhere.
#include <gtest/gtest.h>

#include "support/inner_packets.h"
#include "support/test_node.h"

namespace axle::test {
namespace {

constexpr PortRange kWeb{80, 80};  // where a Flow goes

// The parameter is whether the packets are IPv6.
class Filters : public testing::TestWithParam<bool> {
 protected:
  Filters() {
    node.tables.set_carries_ipv6(true);
    node.tables.add_link({a.id, psk_of(a.id), a.endpoint, {&any, 1}}, wire::kEarliestEpoch + 1);
    node.tables.policy().set({any, any, Action::kForward, b.id});
  }
  void TearDown() override { EXPECT_EQ(node.buffers_out, 0); }

  void set(std::initializer_list<FilterTerms> rules) {
    node.tables.filters().change_rules().clear();
    for (const FilterTerms terms : rules) node.tables.filters().change_rules().push_back({any, any, terms});
    node.tables.publish();
    node.tables.reclaim();
  }

  bool passes(const Data& packet) {
    node.workers[0].receive({a.seal(packet), a.endpoint});
    node.settle();
    return std::exchange(node.workers[0].sent, {}).size() + std::exchange(node.workers[1].sent, {}).size() ==
           1;
  }

  static Data to_port(uint16_t port, uint8_t protocol = 6) {
    Data packet = Flow{GetParam(), protocol}.next(32);
    store_be(&packet[Layout(packet).transport + 2], port);
    return packet;
  }

  static Data with_length(Data packet, size_t size) {
    store_be(&packet[GetParam() ? 4 : 2], static_cast<uint16_t>(size - (GetParam() ? 40 : 0)));
    return packet;
  }

  // An extension header, or for IPv4 options.
  static Data with_header(Data packet, uint8_t type, Data header) {
    if (GetParam()) {
      header[0] = std::exchange(packet[6], type);
    } else {
      packet[0] = static_cast<uint8_t>(packet[0] + header.size() / 4);
    }
    packet.insert(packet.begin() + (GetParam() ? 40 : 20), header.begin(), header.end());
    return with_length(packet, packet.size());
  }

  static Data padded(const Data& packet) {
    return GetParam() ? with_header(packet, 60, Data(8)) : with_header(packet, 0, {1, 1, 1, 0});
  }

  static Data fragment(Data packet, uint8_t offset) {
    if (GetParam())
      return with_header(packet, 44, {0, 0, 0, static_cast<uint8_t>(offset << 3 | 1), 0, 0, 0, 7});
    store_be(&packet[6], static_cast<uint16_t>(0x2000 | offset));
    return packet;
  }

  // Each seems to go to that port, and may not.
  static std::vector<Data> obscured(uint16_t port) {
    const Data packet = to_port(port);
    const Data first = fragment(packet, 0);
    const size_t transport = GetParam() ? 48 : 20;
    std::vector<Data> all{with_length(first, transport), Data(first.data(), first.data() + transport + 2)};
    if (!GetParam()) {
      all.insert(all.end(),
                 {with_header(packet, 0, {131, 7, 4, 10, 0, 0, 9, 0}), with_header(packet, 0, {7, 0, 1, 1})});
      return all;
    }
    Data deep = packet;
    for (int i = 0; i < 9; ++i) deep = padded(deep);
    all.insert(all.end(),
               {deep, fragment(padded(packet), 0), with_header(packet, 43, {0, 0, 4, 1, 0, 0, 0, 0}),
                with_header(packet, 60, {0, 200, 0, 0, 0, 0, 0, 0})});
    return all;
  }

  TestNode node{hub_settings(false), 2};
  ReferencePeer a = node.connect(2);
  ReferencePeer b = node.connect(3);
  const IpPrefix any = IpPrefix::all(GetParam() ? Family::kIpv6 : Family::kIpv4);
};

INSTANTIATE_TEST_SUITE_P(, Filters, testing::Bool(), [](auto test) { return test.param ? "ipv6" : "ipv4"; });

TEST_P(Filters, AllowOnlyOnePort) {
  set({{6, true, {}, kWeb}, {}});
  for (const Data& packet :
       {to_port(80), padded(to_port(80)), fragment(to_port(80), 0), fragment(to_port(22), 1)})
    EXPECT_TRUE(passes(packet));
  for (const Data& packet : {to_port(81), to_port(80, 17), padded(to_port(22)), fragment(to_port(22), 0),
                             fragment(to_port(80, 17), 1)})
    EXPECT_FALSE(passes(packet));
  for (const Data& packet : obscured(80)) EXPECT_FALSE(passes(packet)) << testing::PrintToString(packet);
  EXPECT_EQ(node.drops(), (Drops{{"drop_udp_filter", 5 + obscured(80).size()}}));
}

TEST_P(Filters, BlockOnlyOnePort) {
  set({{0, false, {}, kWeb}});
  for (const Data& packet : {to_port(79), to_port(81), to_port(80, 47), fragment(to_port(80), 1)})
    EXPECT_TRUE(passes(packet));
  for (const Data& packet : {to_port(80), to_port(80, 17), padded(to_port(80)), fragment(to_port(80), 0)})
    EXPECT_FALSE(passes(packet));
  for (const Data& packet : obscured(22)) EXPECT_FALSE(passes(packet)) << testing::PrintToString(packet);
}

TEST_P(Filters, AnObscuredPacketMayHaveAnyDestination) {
  const IpPrefix shown = IpPrefix::host(axle::Flow::of(to_port(80)).destination);
  const IpPrefix other = prefix(GetParam() ? "2001:db8:9::/48" : "192.0.2.0/24");
  node.tables.filters().change_rules() = {{any, shown, {0, true}}, {any, other, {}}};
  node.tables.publish();
  EXPECT_TRUE(passes(to_port(80)));
  for (const Data& packet : obscured(80)) EXPECT_FALSE(passes(packet)) << testing::PrintToString(packet);
}

TEST_P(Filters, TheFirstMatchDecidesAndCountsThroughChanges) {
  const FilterTerms from_client{6, true, {40'000, 40'001}, {}}, web{6, false, {}, kWeb};
  const auto hits = [&](FilterTerms terms) { return node.tables.filters().hits({any, any, terms}); };
  set({});
  const size_t before = node.tables.bytes_in_use();
  set({from_client, web});
  EXPECT_TRUE(passes(to_port(80)));
  set({web, from_client});
  EXPECT_FALSE(passes(to_port(80)));
  node.workers[1].read_from_tun(to_port(80));
  EXPECT_EQ(std::pair(hits(from_client), hits(web)), std::pair(uint64_t{1}, uint64_t{2}));
  EXPECT_EQ(node.drops(), (Drops{{"drop_udp_filter", 1}, {"drop_tun_filter", 1}}));
  set({});
  EXPECT_TRUE(passes(to_port(80)));
  EXPECT_EQ(node.tables.bytes_in_use(), before);
}

TEST_P(Filters, ARuleSeesOnlyItsFamilyAndItsAddresses) {
  const Data packet = to_port(80);
  const axle::Flow flow = axle::Flow::of(packet);
  const IpPrefix source = IpPrefix::host(flow.source), destination = IpPrefix::host(flow.destination);
  const IpPrefix other = IpPrefix::all(GetParam() ? Family::kIpv4 : Family::kIpv6);
  node.tables.filters().change_rules() = {
      {other, other, {}}, {source, source, {}}, {destination, destination, {}}};
  node.tables.publish();
  EXPECT_TRUE(passes(packet));
  node.tables.filters().change_rules().push_back(
      {source, {flow.source, static_cast<uint8_t>(source.length - 1)}, {}});
  node.tables.publish();
  EXPECT_FALSE(passes(packet));
}

}  // namespace
}  // namespace axle::test
