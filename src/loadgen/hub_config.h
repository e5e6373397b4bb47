#pragma once

#include <optional>
#include <string>
#include <vector>

#include "core/address.h"

namespace axle::loadgen {

struct HubPlan {
  size_t peers = 1000;
  bool masked = true;
  std::optional<Ipv4Prefix> sources;  // without them the peers have to call in

  // For the DPDK engine. Without a device the config also suits other hubs.
  std::string device;
  std::optional<Ipv4Prefix> address;
  std::optional<Ipv4Address> gateway;
  std::vector<uint16_t> cores;
};

// The config of a hub with fresh keys, whose peer N is 10.0.0.0 + N.
std::string write_hub_config(const HubPlan& plan);

}  // namespace axle::loadgen
