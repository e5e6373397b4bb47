// What to ask of a device, given what it offers. It calls nothing in DPDK.
#pragma once

#include <rte_ethdev.h>

#include "core/region/port_block.h"

namespace axle {

struct PortSettings {
  // Throws Error if the device cannot have the port's MTU.
  static PortSettings choose(const PortSetup& setup, const rte_eth_dev_info& device, unsigned wanted_queues);

  rte_eth_conf conf{};
  uint16_t queues = 1;
  PortOffloads offloads{};
};

}  // namespace axle
