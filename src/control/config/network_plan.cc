// Each command is one line that needs no other, because scripts pick lines out of the plan.
#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "control/config/config.h"
#include "core/ethernet.h"
#include "core/text.h"

namespace axle {
namespace {

std::string heading(const Config& config, std::string_view device, uint16_t path_mtu) {
  const std::set<IpAddress> endpoints = endpoint_addresses(config);
  const size_t overhead =
      (endpoints.empty() || endpoints.rbegin()->is_v4() ? wire::kOverheadOverIpv4 : wire::kOverheadOverIpv6) +
      (config.device_type == DeviceType::kTap ? ethernet::kPayload : 0);
  const size_t fitting_mtu = path_mtu - std::min<size_t>(path_mtu, overhead);
  std::string text = fmt::format(
      "# Network plan for {}. Run it as root while the daemon is up; running it again is harmless.\n"
      "# The tunnel adds {} bytes, so a path MTU of {} (see --path-mtu) carries inner packets of up to {}.\n",
      printable(device), overhead, path_mtu, fitting_mtu);
  if (config.mtu > fitting_mtu) {
    text += fmt::format(
        "# WARNING: local_tun_mtu is {0}, and packets above {1} will be fragmented or lost.\n"
        "# Set it to {1} for such a path.\n",
        config.mtu, fitting_mtu);
  }
  return text;
}

std::string link_commands(const Config& config, std::string_view device) {
  // `ip` would take a bare name like "up" or "a" for one of its keywords, none of which ends in a digit.
  const bool is_unambiguous = device.back() >= '0' && device.back() <= '9';
  std::string text =
      fmt::format("ip link set {}{} mtu {} up\n", is_unambiguous ? "" : "dev ", device, config.mtu);
  if (config.tun_addresses.empty())
    text += "# The device gets no address, because local_tun_ip is not set.\n";
  // `replace` touches only this address on this device, and reports any failure but "it is there already".
  for (const IpPrefix& address : config.tun_addresses)
    text += fmt::format("ip addr add {0} dev {1} 2>/dev/null || ip addr replace {0} dev {1}\n",
                        to_string(address), device);
  return text;
}

std::string route_commands(const Config& config, std::string_view device) {
  const std::set<IpAddress> endpoints = endpoint_addresses(config);
  std::string text;
  for (const IpPrefix& network : remote_networks(config)) {
    if (network.length == 0) {
      text +=
          fmt::format("# No route for {}: a default route would draw the tunnel's own datagrams into it.\n",
                      to_string(network));
      continue;
    }
    if (const auto endpoint = endpoints.lower_bound(network.address);
        endpoint != endpoints.end() && network.contains(*endpoint)) {
      text += fmt::format(
          "# The next route covers the endpoint {}, which needs a narrower one outside the tunnel.\n",
          to_string(*endpoint));
    }
    // `ip route replace` would take the route away from another device. So a failure passes only if the route
    // is ours already, and otherwise the command runs again to show its error.
    text += fmt::format("{1} add {0} 2>/dev/null || {1} show {0} | grep -q . || {1} add {0}\n",
                        fmt::format("{} dev {}", to_string(network), device),
                        network.is_v4() ? "ip route" : "ip -6 route");
  }
  return text;
}

std::string mss_hint(const Config& config) {
  constexpr int kIpAndTcpHeaders = 40;
  if (config.clamps_mss)
    return fmt::format("# The daemon clamps TCP's MSS to {}, so no firewall rule has to.\n",
                       config.mtu - kIpAndTcpHeaders);
  return fmt::format(
      "# If this host forwards TCP for others, clamp the MSS to the route's (here {}) in a forward chain:\n"
      "#   nft add rule inet filter forward tcp flags syn tcp option maxseg size set rt mtu\n",
      config.mtu - kIpAndTcpHeaders);
}

}  // namespace

// The TUN's address already brings a route for some.
std::vector<IpPrefix> remote_networks(const Config& config) {
  std::vector<IpPrefix> networks;
  if (config.device_type == DeviceType::kTap) return networks;
  std::set<IpPrefix> seen;
  const auto add = [&](const IpPrefix& prefix) {
    for (const IpPrefix& own : config.tun_addresses) {
      // The kernel makes no connected route for a network that starts at 0.0.0.0.
      if (own.covers(prefix) && own.network().address != IpAddress::any(Family::kIpv4)) return;
    }
    if (seen.insert(prefix.network()).second) networks.push_back(prefix.network());
  };

  for (const Rule& rule : derive_rules(config)) {
    if (rule.target == kLocalTarget) {
      seen.insert(rule.destination.network());
    } else {
      add(rule.destination);
    }
  }
  for (const PeerConfig& peer : config.peers) {
    std::for_each(peer.allowed_sources.begin(), peer.allowed_sources.end(), add);
  }
  return networks;
}

std::set<IpAddress> endpoint_addresses(const Config& config) {
  std::set<IpAddress> addresses;
  for (const PeerConfig& peer : config.peers) {
    if (peer.endpoint.is_set()) addresses.insert(peer.endpoint.address);
  }
  return addresses;
}

std::string network_plan(const Config& config, std::string_view tun_name, uint16_t path_mtu) {
  const std::string device = shell_word(tun_name);
  return fmt::format("{}\n{}{}\n{}", heading(config, device, path_mtu), link_commands(config, device),
                     route_commands(config, device), mss_hint(config));
}

}  // namespace axle
