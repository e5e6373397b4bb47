#pragma once

#include <string>
#include <vector>

#include "control/config/config.h"
#include "control/host/uplinks.h"

namespace axle::host {

struct Obstacle {
  std::string text() const { return what + "; " + cure; }
  bool operator==(const Obstacle&) const = default;

  std::string what;
  std::string cure;
};

// The host's firewall chains that are sure to drop an exit's traffic, each with the command that lets it
// through. An `accept` in the node's own table cannot overrule them, and other tables are not the node's to
// change.
std::vector<Obstacle> exit_obstacles(const Config& config, const std::string& tun, const Uplinks& uplinks);

}  // namespace axle::host
