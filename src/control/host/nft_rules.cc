#include "control/host/nft_rules.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>

namespace axle::host {
namespace {

using Networks = std::vector<IpPrefix>;

Networks networks_from(std::initializer_list<std::string_view> texts) {
  Networks networks;
  for (const std::string_view text : texts) networks.push_back(IpPrefix::parse(text).value());
  return networks;
}

// Not whatever the host's routes call local: a hostile network could hand out any part of the Internet.
Networks lan_networks() {
  return networks_from({"10.0.0.0/8", "169.254.0.0/16", "172.16.0.0/12", "192.168.0.0/16", "224.0.0.0/4",
                        "255.255.255.255/32", "fc00::/7", "fe80::/10", "ff00::/8"});
}

// Azure's host agent is the one cloud service with an address from the public range.
Networks networks_off_the_internet() {
  return networks_from({"0.0.0.0/8", "10.0.0.0/8", "100.64.0.0/10", "127.0.0.0/8", "168.63.129.16/32",
                        "169.254.0.0/16", "172.16.0.0/12", "192.0.0.0/24", "192.168.0.0/16", "198.18.0.0/15",
                        "224.0.0.0/3", "fc00::/7", "fe80::/9", "ff00::/8"});
}

Networks joined(Networks first, const Networks& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

Networks own_addresses_of(const Config& config) {
  Networks hosts;
  for (const IpPrefix& own : config.tun_addresses) hosts.push_back(IpPrefix::host(own.address));
  return hosts;
}

Networks named_lans(const Config& config) {
  return joined(config.full_tunnel.value().allowed_lan, site_networks(config));
}

class Script {
 public:
  void begin(std::string_view name, std::string_view type = "") {
    text_ += fmt::format("  chain {} {{\n", name);
    if (!type.empty()) add("type {};", type);
  }
  void end() { text_ += "  }\n"; }

  template <typename... Args>
  void add(fmt::format_string<Args...> format, Args&&... args) {
    text_ += "    " + fmt::format(format, std::forward<Args>(args)...) + '\n';
  }

  // A rule for each family that has any of the networks, such as `BEFORE ip daddr { ... } AFTER`.
  void add_for(std::string_view before, std::string_view field, Networks networks, std::string_view after) {
    for (IpPrefix& network : networks) network = network.network();
    std::ranges::sort(networks);
    // The intervals of a set must not overlap.
    std::map<Family, std::vector<std::string>> lists;
    std::optional<IpPrefix> widest;
    for (const IpPrefix& network : networks) {
      if (widest && widest->covers(network)) continue;
      widest = network;
      lists[network.family()].push_back(to_string(network));
    }
    for (const auto& [family, list] : lists) {
      add("{}{}{} {} {{ {} }} {}", before, before.empty() ? "" : " ", family == Family::kIpv4 ? "ip" : "ip6",
          field, fmt::join(list, ", "), after);
    }
  }

  std::string take() { return std::move(text_); }

 private:
  std::string text_;
};

// The longest prefix decides. So what is meant for the overlay stays off a LAN with a wider prefix, even when
// the TUN has gone and its routes with it.
void add_lan_rules(Script& script, const Config& config, const FullTunnelConfig& tunnel) {
  std::map<std::pair<uint8_t, bool>, Networks, std::greater<>> by_length;
  const Networks named = named_lans(config);
  const Networks ranges = tunnel.allows_private_lan ? lan_networks() : Networks();
  if (named.empty() && ranges.empty()) return;

  constexpr bool kAccepts = true;
  for (const IpPrefix& network : named) by_length[{network.length, kAccepts}].push_back(network);
  for (const IpPrefix& network : tunnelled_networks(config))
    by_length[{network.length, !kAccepts}].push_back(network);

  script.add("meta l4proto {{ tcp, udp }} th dport {{ 53, 853 }} jump lookups");
  for (const auto& [kind, networks] : by_length)
    script.add_for("", "daddr", networks, kind.second ? "accept" : "counter drop");
  script.add_for("", "daddr", ranges, "accept");
}

// After routing is the one place that all packets pass, whether they are the host's or forwarded, and however
// another table has turned them.
void add_kill_switch(Script& script, const Config& config, const FullTunnelConfig& tunnel,
                     std::string_view tun) {
  script.begin("kill_switch", "filter hook postrouting priority 0");
  script.add(R"(oifname "{}" meta mark != {:#x} accept)", tun, kBypassMark);
  script.add(R"(oifname "{}" counter drop)", tun);
  script.add("meta mark {:#x} accept", kBypassMark);
  script.add(R"(oifname "lo" accept)");
  script.add(R"(iifname "{}" accept)", tun);
  script.add(
      "icmpv6 type {{ nd-router-solicit, nd-router-advert, nd-neighbor-solicit, nd-neighbor-advert }} "
      "ip6 hoplimit 255 accept");
  // A switch that snoops passes neighbour solicitations only to those who have asked for them.
  script.add(
      "icmpv6 type {{ mld-listener-report, mld-listener-done, mld2-listener-report }} "
      "ip6 daddr ff02::/16 accept");
  script.add("meta iif 0 meta nfproto ipv4 udp sport {{ 67, 68 }} udp dport {{ 67, 68 }} accept");
  script.add("meta iif 0 meta nfproto ipv6 udp sport {{ 546, 547 }} udp dport {{ 546, 547 }} accept");
  // A container learns the tunnel's MTU from these.
  script.add("ct state related icmp type destination-unreachable icmp code frag-needed accept");
  script.add("ct state related icmpv6 type packet-too-big accept");
  add_lan_rules(script, config, tunnel);
  script.add("counter drop");
  script.end();

  // A name server on the LAN would pass each name on. Any network can pose as one with a private address.
  Networks servers;
  for (const IpAddress& server : tunnel.dns) {
    if (is_named_lan_address(config, server)) servers.push_back(IpPrefix::host(server));
  }
  script.begin("lookups");
  script.add_for("", "daddr", servers, "return");
  script.add("counter drop");
  script.end();
}

// The widest stretch of ports above 1023 without a listen port.
std::string free_port_range(std::vector<uint16_t> taken) {
  std::ranges::sort(taken);
  std::pair<int, int> best{1, 0};
  int first = 1024;
  const auto consider = [&](int end) {
    if (end - first > best.second + 1 - best.first) best = {first, end - 1};
    first = std::max(first, end + 1);
  };
  std::ranges::for_each(taken, consider);
  consider(UINT16_MAX + 1);
  return fmt::format("{}-{}", best.first, best.second);
}

std::string_view nfproto_of(Family family) {
  return family == Family::kIpv4 ? "ipv4" : "ipv6";
}

}  // namespace

bool is_named_lan_address(const Config& config, const IpAddress& address) {
  return longest_match(named_lans(config), address) >= 0;
}

std::string full_tunnel_chains(const Config& config, std::string_view tun) {
  const FullTunnelConfig& tunnel = config.full_tunnel.value();
  Script script;
  if (tunnel.has_kill_switch) add_kill_switch(script, config, tunnel, tun);

  script.begin("note_own_flows", "filter hook output priority -150");
  script.add("meta mark {0:#x} ct mark set {0:#x}", kBypassMark);
  script.end();
  script.begin("mark_answers", "filter hook prerouting priority -150");
  script.add(R"(iifname "{}" accept)", tun);
  script.add("ct direction reply ct mark {0:#x} meta mark set {0:#x}", kBypassMark);
  // The hub may speak first, after conntrack has forgotten the flow.
  script.add("udp dport {{ {} }} fib daddr type local meta mark set {:#x}",
             fmt::join(config.listen_ports, ", "), kBypassMark);
  script.end();
  return script.take();
}

std::string exit_chains(const Config& config, std::string_view tun, const Uplinks& uplinks,
                        const std::set<Family>& newly_forwarded) {
  constexpr std::string_view kRefuse = "counter reject with icmpx type admin-prohibited";
  const Networks sites = site_networks(config);
  const Networks open = joined(joined(config.exit.value().allowed, sites), own_addresses_of(config));
  const Networks closed = joined(networks_off_the_internet(), uplinks.ipv6_lans);

  Script script;
  script.begin("forward", "filter hook forward priority 0");
  script.add(R"(iifname "{}" jump from_overlay)", tun);
  for (const std::string& uplink : uplinks.devices) script.add(R"(iifname "{}" jump from_uplink)", uplink);
  script.add(R"(iifname != "{0}" oifname "{0}" jump to_overlay)", tun);
  script.end();

  script.begin("to_overlay");
  script.add("ct state {{ established, related }} accept");
  script.add("ct status dnat accept");
  script.add_for("", "saddr", joined(config.exit.value().allowed, sites), "accept");
  script.add("counter drop");
  script.end();

  script.begin("from_overlay");
  script.add(R"(oifname "{}" accept)", tun);
  script.add("ct direction reply accept");
  script.add_for("", "daddr", sites, "accept");
  // The first would leave without a new source, and the second could get no answer.
  script.add("ct state {{ invalid, untracked }} counter drop");
  script.add("fib saddr . iif oif missing counter drop");
  // By the address that the client chose, so that a port which this host publishes works as for anyone.
  script.add_for("ct original", "daddr", open, "accept");
  script.add_for("ct original", "daddr", closed, kRefuse);
  script.add("ct status dnat accept");
  for (const std::string& uplink : uplinks.devices) script.add(R"(oifname "{}" accept)", uplink);
  script.add("{}", kRefuse);
  script.end();

  // Forwarding must not make this host a way in for its neighbours.
  script.begin("from_uplink");
  script.add("ct state {{ established, related }} accept");
  script.add("ct status dnat accept");
  script.add_for("", "saddr", sites, "accept");
  script.add(R"(oifname "{}" counter drop)", tun);
  // What stays on its device may be a bridge's, which br_netfilter shows here too.
  for (const Family family : newly_forwarded)
    script.add("meta nfproto {} fib daddr . iif oif missing counter drop", nfproto_of(family));
  script.end();

  script.begin("input", "filter hook input priority 0");
  script.add(R"(iifname != "{}" accept)", tun);
  script.add("ct direction reply accept");
  script.add_for("", "daddr", open, "accept");
  script.add_for("", "daddr", closed, kRefuse);
  script.end();

  script.begin("new_source", "nat hook postrouting priority 100");
  script.add(R"(iifname != "{}" accept)", tun);
  script.add(R"(oifname "{}" accept)", tun);
  script.add_for("", "daddr", sites, "accept");
  // On a listen port, a client's flow would get the tunnel's datagrams, or the engine the client's answers.
  script.add("meta l4proto udp masquerade to :{}", free_port_range(config.listen_ports));
  script.add("masquerade");
  script.end();
  return script.take();
}

}  // namespace axle::host
