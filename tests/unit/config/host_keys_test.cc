// `full_tunnel`, `exit` and `exit_via`, and the rules that follow from them.
#include "unit/config/samples.h"

namespace axle::samples {
namespace {

const std::string kDualStack = R"("local_tun_ip": ["10.0.0.1/24", "fd00::1/64"], )";

std::string hub_with_exits(const std::string& more, const std::string& client_more = "") {
  return node(R"("role": "hub", )" + more,
              peer(2, R"("allowed_src": ["10.0.0.2/32", "fd00::2/128"], )" + client_more) + ',' +
                  peer(3, R"("kind": "exit", "allowed_src": ["0.0.0.0/0", "::/0"])") + ',' +
                  peer(4, R"("kind": "exit", "allowed_src": "0.0.0.0/0")"));
}

std::vector<std::string> whole_rules_of(std::string_view text) {
  std::vector<std::string> rules;
  for (const Rule& rule : derive_rules(parse(text))) {
    rules.push_back(fmt::format("{}{}>{}", rule.source.length == 0 ? "" : to_string(rule.source) + ' ',
                                to_string(rule.destination),
                                rule.action == Action::kDrop ? "drop" : std::to_string(number(rule.target))));
  }
  return rules;
}

TEST(HostKeys, AreRefusedWhereTheyCannotWork) {
  const auto tunnel = [](const std::string& keys) {
    return spoke(kDualStack + R"("full_tunnel": {)" + keys + '}');
  };
  const std::pair<std::string, const char*> cases[] = {
      {hub_with_exits(kDualStack + R"("full_tunnel": true)"), "(FullTunnelNeedsSpoke)"},
      {spoke(R"("local_routes": ["10.1.0.0/24"], "full_tunnel": true)"), "(NeedsTunAddress)"},
      {hub_with_exits(R"("exit": true)"), "(NeedsTunAddress)"},
      {spoke(kDualStack + R"("full_tunnel": true, "auto_configure": false)"), "(NeedsAutoConfigure)"},
      {spoke(kDualStack + R"("full_tunnel": true, "exit": true)"), "(InvalidExit)"},
      {node(kDualStack + R"("exit": true)"), "(InvalidExit)"},
      {spoke(kDualStack + R"("full_tunnel": "yes")"), "(UnexpectedToken)"},
      {tunnel(R"("dns": "dns.example")"), "(InvalidDns)"},
      {tunnel(R"("bootstrap_dns": ["0.0.0.0"])"), "(InvalidDns)"},
      {tunnel(R"("allow_lan": ["::/0"])"), "(InvalidCidr)"},
      {tunnel(R"("allow_lan": false, "kill_switch": false)"), "(NeedsKillSwitch)"},
      {spoke(kDualStack + R"("exit": {"uplink": "a\"b"})"), "(InvalidUplink)"},
      {hub_with_exits("", R"("exit_via": 1)"), "(InvalidExitVia)"},
      {hub_with_exits("", R"("exit_via": 2)"), "(InvalidExitVia)"},
      {hub_with_exits("", R"("exit_via": 9)"), "(InvalidExitVia)"},
      {spoke(kDualStack, R"("exit_via": 2)"), "(InvalidExitVia)"},
  };
  for (const auto& [text, name] : cases) EXPECT_THAT(error_of(text), EndsWith(name)) << text;
  EXPECT_THAT(warnings_of(tunnel(R"("killswitch": false)")), ElementsAre(HasSubstr("kill_switch")));
}

TEST(HostKeys, AClientSendsToItsHubEachFamilyThatItHas) {
  const std::string text =
      spoke(R"("local_tun_ip": "10.0.0.1/24", "local_routes": ["10.1.0.0/24"], "full_tunnel": true)",
            R"("allowed_src": "10.0.0.0/24")");
  EXPECT_THAT(whole_rules_of(text),
              ElementsAre("10.1.0.0/24>0", "10.0.0.1/32>0", "0.0.0.0/0>2", "10.0.0.0/24>2"));
  EXPECT_EQ(parse(text).peers[0].allowed_sources.back(), IpPrefix());
  EXPECT_TRUE(parse(text).auto_configure);
}

TEST(HostKeys, AnExitSpokeDeliversAllButTheOverlay) {
  EXPECT_THAT(
      whole_rules_of(spoke(kDualStack + R"("exit": true, "remote_routes": ["10.2.0.0/16", "0.0.0.0/0"])",
                           R"("allowed_src": "10.3.0.0/16")")),
      testing::UnorderedElementsAre("10.0.0.1/32>0", "fd00::1/128>0", "0.0.0.0/0>0", "::/0>0",
                                    "10.2.0.0/16>2", "10.3.0.0/16>2", "10.0.0.0/24>2", "fd00::/64>2"));
}

TEST(HostKeys, AHubKeepsItsOverlayFromItsExits) {
  EXPECT_THAT(whole_rules_of(hub_with_exits("", R"("exit_via": 4)")),
              ElementsAre("10.0.0.2/32>2", "fd00::2/128>2", "0.0.0.0/0>3", "::/0>3", "10.0.0.0/24>drop",
                          "10.0.0.2/32 0.0.0.0/0>4", "fd00::2/128 ::/0>drop"));
  EXPECT_THAT(whole_rules_of(hub_with_exits(kDualStack + R"("exit": true)")),
              ElementsAre("10.0.0.1/32>0", "fd00::1/128>0", "0.0.0.0/0>0", "::/0>0", "10.0.0.2/32>2",
                          "fd00::2/128>2", "10.0.0.0/24>drop", "fd00::/64>drop"));
}

}  // namespace
}  // namespace axle::samples
