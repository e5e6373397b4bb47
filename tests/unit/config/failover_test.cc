// The keys for several hubs, for pairs and for routing.
#include "unit/config/samples.h"

namespace axle::samples {
namespace {

std::string two_hubs(const std::string& first, const std::string& second, const std::string& more = "") {
  return node(R"("role": "spoke", "local_tun_ip": "10.0.0.1/24", )" + more,
              peer(2, R"("endpoint": "192.0.2.2:1", )" + first) + "," + peer(3, second));
}

std::string routed_hub(const std::string& link, const std::string& more = "") {
  return node(R"("role": "hub", "local_tun_ip": "10.0.0.1/24", "routing": {"table": 100}, )" + more,
              peer(2, R"("kind": "hub", "allowed_src": "10.0.0.0/16", )" + link));
}

std::string pair_keys(int partner = 2, size_t key = 9, std::string_view address = "192.0.2.1") {
  return fmt::format(
      R"("pair": {{"member": 1, "address": "{}", "partner": {{"member": {}, "endpoint": "192.0.2.12:18021", "psk": "{}"}}}})",
      address, partner, psk(key));
}

TEST(SeveralHubs, RulesLeadToTheFirstAndAFullTunnelAdmitsAll) {
  const std::string second = R"("endpoint": "192.0.2.3:1", "priority": 1, "allowed_src": "10.0.0.0/8")";
  const std::string first = R"("kind": "hub", "priority": 2, "allowed_src": "10.0.0.0/8")";
  EXPECT_THAT(rules_of(parse(two_hubs(first, second))), ElementsAre("10.0.0.1/32>0", "10.0.0.0/24>3"));
  for (const PeerConfig& hub : parse(two_hubs(first, second, R"("full_tunnel": true)")).peers)
    EXPECT_EQ(hub.allowed_sources.back(), IpPrefix::all(Family::kIpv4));
}

TEST(Routing, OpensTheHubsAddressToOtherHubsAlone) {
  const Config config = parse(routed_hub(R"("next_hop": "10.0.0.2")"));
  EXPECT_TRUE(config.auto_configure && config.peers[0].is_parallel);
  const IpPrefix own = IpPrefix::parse("10.0.0.1/32").value(), other = IpPrefix::parse("10.0.0.2/32").value();
  EXPECT_THAT(derive_rules(config), ElementsAre(Rule{own, other, Action::kForward, PeerId{2}},
                                                Rule{other, own, Action::kForward, kLocalTarget}));

  const Config outside = parse(routed_hub(R"("endpoint": "192.0.2.2:1", "rate_limit": 5)"));
  EXPECT_THAT(outside.peers[0].next_hops, ElementsAre(IpAddress::parse("192.0.2.2")));
  EXPECT_FALSE(outside.peers[0].is_parallel);
  EXPECT_THAT(derive_rules(outside), IsEmpty());
}

TEST(Failover, SlipsAreNamed) {
  EXPECT_EQ(parse(node(pair_keys())).pair.value().listen_port, 18021);
  for (
      const auto& [words, text] :
      {std::pair("needs one too", two_hubs("", R"("endpoint": "192.0.2.3:1", "priority": 1)")),
       {"InvalidEndpoint", two_hubs(R"("priority": 1)", R"("priority": 2)")},
       {"only for a spoke's hubs", node_with_peer(R"("priority": 1)")},
       {"frames cannot move", spoke(R"("device_type": "tap")", R"("priority": 1)")},
       {"no numeric endpoint", routed_hub("")},
       {"own address", routed_hub(R"("next_hop": "10.0.0.1")")},
       {"InvalidNextHop", node_with_peer(R"("next_hop": "10.0.0.2")")},
       {"could pose as this hub",
        node(R"("role": "hub", "local_tun_ip": "10.0.0.1/24", "routing": {"table": 1})",
             peer(2, R"("kind": "hub", "allowed_src": "10.0.0.0/8", "next_hop": "10.0.0.2")") + "," +
                 peer(3, R"("allowed_src": "10.0.0.2/31")"))},
       {"InvalidParallel", node_with_peer(R"("parallel": true)")},
       {"InvalidRouting", node(R"("routing": {"table": 100})")},
       {"using one nonce", node(pair_keys(1))},
       {"DuplicatePsk", node(pair_keys(2, 2))},
       {"nor the shared address", node(pair_keys(2, 9, "192.0.2.12"))},
       {"DuplicateListenPort", node(R"("listen_port": 18021, )" + pair_keys())},
       {"cannot have `routing`", routed_hub(R"("next_hop": "10.0.0.2")", pair_keys())},
       {"for good",
        node(
            R"("dataplane": {"engine": "dpdk", "ports": [{"device": "eth0", "address": "192.0.2.1/24"}]}, )" +
            pair_keys())}}) {
    EXPECT_THAT(error_of(text), HasSubstr(words));
  }
}

}  // namespace
}  // namespace axle::samples
