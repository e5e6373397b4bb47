// What follows from a config: its rules and its network plan.
#include <sstream>

#include "unit/config/samples.h"

namespace axle::samples {
namespace {

const std::string kWithTunAddress = R"("local_tun_ip": "10.0.0.1/24", )";

struct Case {
  std::string text;
  std::vector<std::string> expected;
};

std::vector<std::string> planned_routes_of(const Config& config) {
  constexpr std::string_view kCommand = "ip route add ";
  std::vector<std::string> routes;
  std::istringstream plan(network_plan(config, "axle0", 1500));
  for (std::string line; std::getline(plan, line);) {
    if (line.starts_with(kCommand))
      routes.push_back(line.substr(0, line.find(" dev")).substr(kCommand.size()));
  }
  return routes;
}

TEST(DerivedRules, FollowTheRole) {
  const Case cases[] = {
      {node(kWithTunAddress, peer(2, R"("allowed_src": "10.0.0.2/32")")), {}},
      {hub(R"("10.0.1.9/24")", R"(["10.2.0.0/16", "10.2.3.0/24", "10.2.0.1/16"])", kWithTunAddress),
       {"10.0.1.9/24>2", "10.2.0.0/16>3", "10.2.3.0/24>3"}},
      {spoke(kWithTunAddress), {"10.0.0.1/32>0", "10.0.0.0/24>2"}},
      {spoke(kWithTunAddress +
             R"("local_routes": ["10.5.0.0/16"], "remote_routes": ["0.0.0.0/0", "10.6.0.0/16"])"),
       {"10.5.0.0/16>0", "0.0.0.0/0>2", "10.6.0.0/16>2"}},
      {spoke(R"("local_routes": ["10.0.0.7/24"])"), {"10.0.0.7/24>0"}},
  };
  for (const auto& [text, expected] : cases) EXPECT_EQ(rules_of(parse(text)), expected) << text;
}

TEST(NetworkPlan, RoutesEachRemoteNetworkOnce) {
  const Case cases[] = {
      {node(""), {}},
      {node_with_peer(R"("allowed_src": "10.7.0.9/24")"), {"10.7.0.0/24"}},
      {hub(R"("10.0.0.2/32")", R"("10.3.0.0/16")"), {"10.0.0.2/32", "10.3.0.0/16"}},
      {hub(R"("10.0.0.2/32")", R"("10.3.0.0/16")", kWithTunAddress), {"10.3.0.0/16"}},
      {spoke(kWithTunAddress, R"("allowed_src": "10.0.0.0/24")"), {}},
      {spoke(R"("local_tun_ip": "10.0.0.1/32")"), {"10.0.0.0/24"}},
      {spoke(R"("local_tun_ip": "10.0.0.1/0")"), {"10.0.0.0/24"}},
      {spoke(kWithTunAddress +
                 R"("remote_routes": ["0.0.0.0/0", "10.6.0.1/16"], "local_routes": ["10.5.0.0/16"])",
             R"("allowed_src": ["10.6.0.0/16", "10.0.0.0/8", "10.5.0.0/16"])"),
       {"10.6.0.0/16", "10.0.0.0/8"}},
  };
  for (const auto& [text, expected] : cases) EXPECT_EQ(planned_routes_of(parse(text)), expected) << text;
}

TEST(NetworkPlan, SetsTheLinkUp) {
  EXPECT_THAT(network_plan(parse(spoke(kWithTunAddress)), "snr0", 1500),
              AllOf(HasSubstr("\nip link set snr0 mtu 1436 up\nip addr add 10.0.0.1/24 dev snr0 "),
                    HasSubstr("MSS"), Not(HasSubstr("WARNING")), Not(HasSubstr("endpoint"))));
  EXPECT_THAT(network_plan(parse(node("")), "up", 1500),
              AllOf(HasSubstr("\nip link set dev up mtu 1436 up\n"), Not(HasSubstr("\nip addr"))));
}

TEST(NetworkPlan, WarnsOfANarrowPath) {
  const Config config = parse(node(""));
  EXPECT_THAT(network_plan(config, "axle0", 1499),
              HasSubstr("\n# WARNING: local_tun_mtu is 1436, and packets above 1435 "));
  EXPECT_THAT(network_plan(config, "axle0", 10), HasSubstr("above 0 "));
}

TEST(NetworkPlan, NotesARouteThatCoversAnEndpoint) {
  EXPECT_THAT(
      network_plan(parse(spoke(kWithTunAddress + R"("remote_routes": ["128.0.0.0/1"])")), "axle0", 1500),
      HasSubstr("covers the endpoint 203.0.113.1"));
}

TEST(NetworkPlan, KeepsTheDeviceNameAsText) {
  EXPECT_THAT(network_plan(parse(spoke(kWithTunAddress)), "$(a)'\nb", 1500),
              AllOf(HasSubstr(R"(# Network plan for '$(a)'\''\x0ab'.)"),
                    HasSubstr("ip link set dev '$(a)'\\''\nb' mtu")));
}

}  // namespace
}  // namespace axle::samples
