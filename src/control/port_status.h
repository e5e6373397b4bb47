// A DPDK port as `status` shows it.
#pragma once

#include <string>

#include "core/region/port_block.h"

namespace axle {

struct PortStatus {
  static PortStatus of(std::string device, std::string twin, const PortReport& report,
                       const PortHealth& health);

  std::string device;
  std::string driver;
  std::string twin;
  MacAddress mac{};
  unsigned mtu = 0;
  unsigned queues = 0;
  bool link_is_up = false;
};

// Whole lines.
std::string port_text(const PortStatus& port);
std::string port_json(const PortStatus& port);

}  // namespace axle
