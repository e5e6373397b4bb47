#include "control/config/new_spoke.h"

#include <fmt/format.h>

#include <algorithm>

#include "core/error.h"
#include "core/text.h"

namespace axle {
namespace {

std::vector<Ipv4Prefix> ipv4_of(std::span<const IpPrefix> prefixes) {
  std::vector<Ipv4Prefix> narrow;
  for (const IpPrefix& prefix : prefixes) {
    if (prefix.is_v4()) narrow.push_back(prefix.v4());
  }
  return narrow;
}

std::string prefix_list(std::span<const Ipv4Prefix> prefixes) {
  std::string text;
  for (const Ipv4Prefix prefix : prefixes)
    text += fmt::format(R"({}"{}")", text.empty() ? "" : ", ", to_string(prefix));
  return '[' + text + ']';
}

std::vector<Ipv4Prefix> owned_by(const NewSpoke& spoke) {
  std::vector<Ipv4Prefix> prefixes{{spoke.address, 32}};
  prefixes.insert(prefixes.end(), spoke.routes.begin(), spoke.routes.end());
  return prefixes;
}

// The overlay and the networks behind the other spokes, but none that would swallow the way to the hub.
std::vector<Ipv4Prefix> reached_by(const NewSpoke& spoke, const Config& hub, const NamedEndpoint& endpoint) {
  const std::optional<Ipv4Address> hub_address = Ipv4Address::parse(endpoint.host);
  std::vector<Ipv4Prefix> networks{ipv4_subnet(hub).network()};
  for (const PeerConfig& peer : hub.peers) {
    for (const Ipv4Prefix prefix : ipv4_of(peer.allowed_sources)) {
      if (prefix.length == 0 || peer.id == spoke.id || ipv4_subnet(hub).covers(prefix)) continue;
      if (!hub_address || !prefix.contains(*hub_address)) networks.push_back(prefix.network());
    }
  }
  return networks;
}

// Empty for the default. That fills a path of 1500 over IPv4, and would need fragments over IPv6.
std::string mtu_line(size_t mtu, const NamedEndpoint& hub) {
  const std::optional<IpAddress> address = IpAddress::parse(hub.host);
  if (mtu == Config().mtu && address && !address->is_v4())
    mtu -= wire::kOverheadOverIpv6 - wire::kOverheadOverIpv4;
  return mtu == Config().mtu ? "" : fmt::format("  \"local_tun_mtu\": {},\n", mtu);
}

}  // namespace

Ipv4Prefix ipv4_subnet(const Config& hub) {
  const std::vector<Ipv4Prefix> subnets = ipv4_of(hub.virtual_subnets);
  if (subnets.empty()) throw Error("virtual_subnet has no IPv4 prefix");
  return subnets.front();
}

PeerId free_peer_id(const Config& hub) {
  std::vector<uint16_t> ids{0, number(hub.local_id)};
  for (const PeerConfig& peer : hub.peers) ids.push_back(number(peer.id));
  std::ranges::sort(ids);
  const auto before = ids.back() != UINT16_MAX
                          ? ids.end() - 1
                          : std::ranges::adjacent_find(ids, [](int id, int next) { return next != id + 1; });
  if (before == ids.end()) throw Error("every id is taken; remove a peer first");
  return PeerId{static_cast<uint16_t>(*before + 1)};
}

Ipv4Address free_address(const Config& hub, PeerId id) {
  const Ipv4Prefix subnet = ipv4_subnet(hub).network();
  // A hub without an address may get the first one later.
  const std::vector<Ipv4Prefix> own = ipv4_of(hub.tun_addresses);
  std::vector<Ipv4Prefix> taken{
      {!own.empty() ? own.front().address : Ipv4Address{subnet.address.value + 1}, 32}};
  for (const PeerConfig& peer : hub.peers) {
    for (const Ipv4Prefix prefix : ipv4_of(peer.allowed_sources)) taken.push_back(prefix.network());
  }
  const auto is_inside = [&](Ipv4Prefix prefix) { return subnet.contains(prefix.address); };
  if (std::none_of(taken.begin() + (own.empty() ? 1 : 0), taken.end(), is_inside)) {
    throw Error("no node has an address in virtual_subnet, {}; set that to the overlay's prefix",
                to_string(subnet));
  }
  std::ranges::sort(taken);

  const auto first_free_from = [&](uint64_t address) {
    for (const Ipv4Prefix prefix : taken) {
      if (prefix.address.value <= address)
        address = std::max(address, uint64_t{prefix.address.value | ~prefix.mask()} + 1);
    }
    return address;
  };
  const uint64_t base = subnet.address.value;
  const uint64_t broadcast = base | ~subnet.mask();
  uint64_t address = first_free_from(base + number(id));
  if (address >= broadcast) address = first_free_from(base + 1);
  if (address >= broadcast) {
    throw Error("every address in {} is taken; remove a peer, or widen virtual_subnet on every node",
                to_string(subnet));
  }
  return {static_cast<uint32_t>(address)};
}

std::string hub_entry(const NewSpoke& spoke, std::string_view key_file) {
  const std::string owned = prefix_list(owned_by(spoke));
  return fmt::format(
      R"({{ "id": {}, "name": {}, "allowed_src": {}, "{}": {} }})", number(spoke.id), json_string(spoke.name),
      spoke.routes.empty() ? owned.substr(1, owned.size() - 2) : owned, key_file.empty() ? "psk" : "psk_file",
      json_string(key_file.empty() ? spoke.key : key_file));
}

std::string hub_config(const NamedEndpoint& endpoint, Ipv4Prefix subnet, std::span<const NewSpoke> spokes) {
  // Whoever picks a port of their own does not expect two more to open.
  const std::span<const uint16_t> ports = std::ranges::count(kDefaultListenPorts, endpoint.port) != 0
                                              ? std::span<const uint16_t>(kDefaultListenPorts)
                                              : std::span(&endpoint.port, 1);
  std::string peers;
  for (const NewSpoke& spoke : spokes) peers += (peers.empty() ? "" : ",\n    ") + hub_entry(spoke);
  return fmt::format(R"({{
  "role": "hub",
  "local_id": 1,
  "auto_configure": true,
  "virtual_subnet": "{0}",

  // The hub only relays. To let spokes reach this address too:
  //   axle policy add --src 0.0.0.0/0 --dst {1}/32 --action forward --target 0 && axle save
  "local_tun_ip": "{1}/{2}",

  // UDP. Let each through the firewall.
  "listen_ports": [{3}],
  // What `axle peer add` tells a new spoke to call.
  "public_endpoint": "{4}",
{5}
  "peers": [
    {6}
  ]
}}
)",
                     to_string(subnet), to_string(Ipv4Address{subnet.address.value + 1}), subnet.length,
                     fmt::join(ports, ", "), to_string(endpoint), mtu_line(Config().mtu, endpoint), peers);
}

std::string spoke_config(const Config& hub, const NamedEndpoint& endpoint, const NewSpoke& spoke) {
  const std::vector<Ipv4Prefix> reached = reached_by(spoke, hub, endpoint);
  std::string options;
  if (!spoke.routes.empty())
    options += fmt::format("  \"local_routes\": {},\n", prefix_list(owned_by(spoke)));
  if (reached.size() > 1) options += fmt::format("  \"remote_routes\": {},\n", prefix_list(reached));
  options += mtu_line(hub.mtu, endpoint);
  if (!hub.masked) options += "  \"obfuscate\": false,\n";

  // A port that the hub does not listen on is forwarded to it, and then the others are not known to be.
  std::vector<uint16_t> others = hub.listen_ports;
  const bool has_fallback = std::erase(others, endpoint.port) != 0 && !others.empty();
  return fmt::format(
      R"({{
  "role": "spoke",
  "local_id": {},
  "auto_configure": true,
  "virtual_subnet": "{}",
  "local_tun_ip": "{}/{}",
{}  "peers": [
    {{
      "id": {},
      "name": "hub",
      "endpoint": "{}",
{}      "allowed_src": {},
      "psk": "{}"
    }}
  ]
}}
)",
      number(spoke.id), to_string(reached.front()), to_string(spoke.address), ipv4_subnet(hub).length,
      options, number(hub.local_id), to_string(endpoint),
      has_fallback ? fmt::format("      \"fallback_ports\": [{}],\n", fmt::join(others, ", ")) : "",
      prefix_list(reached), spoke.key);
}

}  // namespace axle
