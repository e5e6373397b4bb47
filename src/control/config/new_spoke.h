// A spoke that joins a hub: its place in the mesh, and the text of both ends' configs.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "control/config/config.h"

namespace axle {

struct NewSpoke {
  PeerId id{};
  std::string name;
  Ipv4Address address;
  std::vector<Ipv4Prefix> routes;  // the networks behind it
  std::string key;                 // in hex
};

// The first of IPv4 in virtual_subnet. Throws Error if there is none.
Ipv4Prefix ipv4_subnet(const Config& hub);

// One above the highest, so that rules which name a removed peer do not pass to a newcomer. Throws Error.
PeerId free_peer_id(const Config& hub);
// In virtual_subnet, and numbered like the id where that is free. Throws Error.
Ipv4Address free_address(const Config& hub, PeerId id);

// On one line, for the hub's list of peers. With a `key_file` it names that in place of the key.
std::string hub_entry(const NewSpoke& spoke, std::string_view key_file = "");
// The hub is node 1, and has the first address.
std::string hub_config(const NamedEndpoint& endpoint, Ipv4Prefix subnet, std::span<const NewSpoke> spokes);
// Strict JSON.
std::string spoke_config(const Config& hub, const NamedEndpoint& endpoint, const NewSpoke& spoke);

}  // namespace axle
