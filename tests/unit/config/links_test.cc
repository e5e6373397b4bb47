// What a config says of the inside of its links: IPv6, kinds of peer, and frames.
#include "unit/config/samples.h"

namespace axle::samples {
namespace {

std::vector<std::string> routes_of(const Config& config) {
  std::vector<std::string> routes;
  for (const Rule& rule : derive_rules(config)) {
    EXPECT_EQ(rule.source, IpPrefix::all(rule.destination.family()));
    routes.push_back(fmt::format("{} {}", to_string(rule.destination), number(rule.target)));
  }
  return routes;
}

std::string hub_with(std::initializer_list<std::string_view> members, const std::string& more = "") {
  std::string peers;
  for (size_t id = 2; const std::string_view one : members) peers += peer(id++, one) + ",";
  return node(R"("role": "hub", )" + more, peers);
}

TEST(InnerIpv6, ASpokeNeedsOnlyAnAddress) {
  const Config both =
      parse(spoke(R"("local_tun_ip": ["10.0.0.2/24", "fd00:0000:0000:0000:0000:0000:0000:0002/64"])"));
  EXPECT_THAT(routes_of(both), ElementsAre("10.0.0.2/32 0", "fd00::2/128 0", "10.0.0.0/24 2", "fd00::/64 2"));
  EXPECT_THAT(both.peers[0].allowed_sources,
              ElementsAre(IpPrefix::all(Family::kIpv4), IpPrefix::all(Family::kIpv6)));
  EXPECT_THAT(routes_of(parse(spoke(R"("local_tun_ip": "fd00::2/64")"))),
              ElementsAre("fd00::2/128 0", "fd00::/64 2"));
  EXPECT_FALSE(parse(spoke(R"("local_tun_ip": "10.0.0.2/24")")).carries_ipv6());
}

TEST(InnerIpv6, RoutesOfOneFamilyLeaveTheOthersDefaults) {
  const Config config = parse(spoke(
      R"("local_tun_ip": ["10.0.0.2/24", "fd00::2/64"], "local_routes": "10.2.0.0/16", "remote_routes": ["fd07::/48"])"));
  EXPECT_THAT(routes_of(config),
              ElementsAre("10.2.0.0/16 0", "fd00::2/128 0", "fd07::/48 2", "10.0.0.0/24 2"));
  EXPECT_THAT(network_plan(config, "axle0", 1500),
              AllOf(HasSubstr("\nip addr add fd00::2/64 dev axle0 "),
                    HasSubstr("\nip -6 route add fd07::/48 dev axle0 "), Not(HasSubstr("route add ::/0"))));
}

TEST(InnerIpv6, TheRulesOfIpv4HoldForIt) {
  for (const auto& [name, text] :
       {std::pair("HubAllowedSrcOverlap", hub(R"(["10.0.0.2/32", "fd00::/64"])", R"("fd00::3/128")")),
        {"HubPeerNeedsAllowedSrc", hub(R"("::/0")", R"("10.0.0.3/32")")},
        {"SpokeLocalRouteTooBroad", spoke(R"("local_routes": "::/0")")},
        {"MtuOutOfRange", spoke(R"("local_tun_ip": "fd00::2/64", "local_tun_mtu": 1279)")},
        {"InvalidCidr", spoke(R"("local_tun_ip": "fd00::2")")},
        {"InvalidCidr", spoke(R"("local_tun_ip": "::ffff:10.0.0.2/120")")}}) {
    EXPECT_THAT(error_of(text), HasSubstr(name));
  }
}

TEST(PeerKinds, OnlyHubsAndExitsMayBeWideAndSpokesKeepWhatIsTheirs) {
  const Config config =
      parse(hub_with({R"("kind": "hub", "allowed_src": ["10.0.0.0/16", "10.0.0.4/32", "0.0.0.0/0"])",
                      R"("kind": "exit", "allowed_src": "0.0.0.0/0")", R"("allowed_src": "10.0.0.4/32")"}));
  EXPECT_THAT(routes_of(config), ElementsAre("10.0.0.4/32 4", "0.0.0.0/0 3", "10.0.0.0/16 2"));
  EXPECT_THAT(error_of(hub_with({R"("kind": "spoke", "allowed_src": "0.0.0.0/0")"})),
              HasSubstr("HubPeerNeedsAllowedSrc"));
  EXPECT_THAT(error_of(hub_with({R"("kind": "hub")"})), HasSubstr("HubPeerNeedsAllowedSrc"));
  EXPECT_THAT(error_of(node_with_peer(R"("kind": "gateway")")), HasSubstr("InvalidPeerKind"));
}

TEST(PeerKinds, ASpokeMayHaveThemBesideItsHub) {
  const auto with = [](std::string_view first) {
    return node(R"("role": "spoke", "local_tun_ip": "10.0.0.1/24")",
                peer(2, first) + "," + peer(3, R"("endpoint": "192.0.2.3:1")"));
  };
  EXPECT_THAT(routes_of(parse(with(R"("kind": "hub", "allowed_src": ["10.9.0.0/16", "0.0.0.0/0"])"))),
              ElementsAre("10.0.0.1/32 0", "10.0.0.0/24 3", "10.9.0.0/16 2"));
  EXPECT_THAT(error_of(with("")), HasSubstr("SpokeNeedsOneHub"));
}

TEST(PeerKinds, AnExitMaySendFromWhatNobodyElseOwns) {
  const Config config =
      parse(hub_with({R"("kind": "exit", "allowed_src": ["10.0.0.2/32", "0.0.0.0/0", "8.0.0.0/8", "::/0"])",
                      R"("allowed_src": ["192.168.3.0/24", "2001:db8:3::/48"])",
                      R"("kind": "exit", "allowed_src": ["10.0.0.4/32", "0.0.0.0/0", "8.0.0.0/8"])"},
                     R"("local_tun_ip": ["172.16.0.1/24", "fd00::1/64"])"));
  const auto may = [&](const char* source) {
    return may_send_from(config, config.peers[0], IpAddress::parse(source).value());
  };
  for (const char* source : {"10.0.0.2", "1.1.1.1", "8.8.8.8", "192.168.4.1", "2001:db8:4::1"})
    EXPECT_TRUE(may(source)) << source;
  for (const char* source : {"10.0.0.4", "10.0.0.77", "172.16.0.1", "192.168.3.1", "fd00::1", "fd00::77",
                             "2001:db8:3::1", "172.16.0.9", "fe80::1"})
    EXPECT_FALSE(may(source)) << source;
}

TEST(PeerKinds, ASpokesOwnExitMayNotPoseAsWhatLiesBehindItsHub) {
  const Config config =
      parse(node(R"("role": "spoke", "local_tun_ip": "10.0.0.1/24", "remote_routes": ["192.168.30.0/24"])",
                 peer(2, R"("endpoint": "192.0.2.3:1")") + "," + peer(3, R"("kind": "exit")")));
  EXPECT_TRUE(may_send_from(config, config.peers[1], IpAddress::parse("192.168.31.5").value()));
  EXPECT_FALSE(may_send_from(config, config.peers[1], IpAddress::parse("192.168.30.5").value()));
}

TEST(TapLinks, NeedNoAddressesAndGetNoRoutes) {
  const Config site = parse(spoke(R"("device_type": "tap")"));
  EXPECT_EQ(site.mtu + 15 + 64, 1500);
  EXPECT_EQ(site.peers[0].device_type, DeviceType::kTap);
  EXPECT_THAT(routes_of(site), IsEmpty());

  const std::string mixed =
      hub_with({R"("device_type": "tap", "allowed_src": "10.0.0.0/24")", R"("allowed_src": "10.0.0.3/32")"});
  EXPECT_THAT(routes_of(parse(mixed)), ElementsAre("10.0.0.3/32 3"));
  EXPECT_THAT(warnings_of(mixed), ElementsAre(HasSubstr("from any IP address")));
  EXPECT_THAT(error_of(spoke(R"("local_tun_ip": "10.0.0.1/24")", R"("device_type": "tap")")),
              HasSubstr("InvalidDeviceType"));
  EXPECT_THAT(error_of(node_with_peer(R"("device_type": "tap", "kind": "exit")")),
              HasSubstr("InvalidPeerKind"));
}

}  // namespace
}  // namespace axle::samples
