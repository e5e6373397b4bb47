#include "control/host/exit_obstacles.h"

#include <fmt/core.h>

#include <algorithm>

#include "control/host/firewall.h"
#include "control/host/nft_table.h"
#include "core/error.h"
#include "core/text.h"

namespace axle::host {
namespace {

// What a client's connection to a web server meets, there or back.
std::optional<Obstacle> obstacle_on(const Firewall& firewall, Family family, const std::string& tun,
                                    const std::string& uplink, bool is_answer) {
  using enum Firewall::Trait;
  const Firewall::Judgement judgement = firewall.judge({{"prerouting", "forward"},
                                                        {{kFamily, family == Family::kIpv4 ? "ipv4" : "ipv6"},
                                                         {kProtocol, "tcp"},
                                                         {is_answer ? kSourcePort : kPort, "443"},
                                                         {kIn, is_answer ? uplink : tun},
                                                         {kOut, is_answer ? tun : uplink},
                                                         {kAddressType, "unicast"},
                                                         {kStatus, is_answer ? "snat" : "none"},
                                                         {kState, is_answer ? "established" : "new"}}});
  if (judgement.fate != Firewall::Judgement::kDropped) return std::nullopt;

  // The node's own table sorts what these let through.
  std::string rule;
  if (judgement.is_nftables) {
    rule = fmt::format("{} {} {}accept", is_answer ? "oifname" : "iifname", shell_word('"' + tun + '"'),
                       is_answer ? "ct state established,related " : "");
  } else {
    rule = fmt::format("{} {} {}-j ACCEPT", is_answer ? "-o" : "-i", shell_word(tun),
                       is_answer ? "-m conntrack --ctstate ESTABLISHED,RELATED " : "");
  }
  return Obstacle{
      fmt::format("{} drops {}", judgement.chain,
                  is_answer ? "the answers to the exit's clients" : "what the exit's clients send"),
      fmt::format("run `{} {}`, and make that last in whatever manages the firewall",
                  judgement.insert_command, rule)};
}

}  // namespace

std::vector<Obstacle> exit_obstacles(const Config& config, const std::string& tun, const Uplinks& uplinks) {
  std::vector<Obstacle> obstacles;
  for (const Family family : forwarded_families(config)) {
    std::optional<Firewall> firewall;
    try {
      firewall = Firewall::of_host(family, nft_table_name(tun));
    } catch (const Error&) {
      continue;  // it is too large to read, which is no reason to stop
    }
    if (!firewall) continue;
    for (const std::string& uplink : uplinks.devices) {
      for (const bool is_answer : {false, true}) {
        const std::optional<Obstacle> obstacle = obstacle_on(*firewall, family, tun, uplink, is_answer);
        if (obstacle && std::ranges::count(obstacles, *obstacle) == 0) obstacles.push_back(*obstacle);
      }
    }
  }
  return obstacles;
}

}  // namespace axle::host
