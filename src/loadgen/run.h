#pragma once

#include <optional>
#include <string>
#include <vector>

#include "loadgen/report.h"

namespace axle::loadgen {

struct RunOptions {
  std::string config_path;
  Endpoint hub;
  std::optional<Ipv4Prefix> sources;
  bool is_reflector = false;

  std::string device;  // empty for UDP sockets
  std::optional<Ipv4Address> address;
  std::optional<Ipv4Address> via;
  std::optional<MacAddress> hub_mac;

  std::vector<PacketSizes> sizes;
  Plan plan;
};

// Plays the config's peers against the hub, with progress on standard error if that is a terminal.
Report run_benchmark(const RunOptions& options);

}  // namespace axle::loadgen
