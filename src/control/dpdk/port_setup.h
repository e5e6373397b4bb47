#pragma once

#include "control/config/config.h"
#include "core/region/port_block.h"

namespace axle {

// What the config says about a port, in the engine's terms.
inline PortSetup setup_of(const PortConfig& config) {
  PortSetup port{};
  port.device.assign(config.device);
  port.kind = config.kind;
  port.vlan = config.vlan;
  port.mtu = config.mtu;
  port.queues = config.queues;
  for (const IpPrefix& prefix : config.addresses) port.addresses[port.address_count++] = prefix.address;
  return port;
}

}  // namespace axle
