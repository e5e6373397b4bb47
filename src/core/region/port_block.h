// What axled tells the engine about a port, and what it hears back.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>

#include "core/address.h"
#include "core/capacity.h"
#include "core/counters.h"
#include "core/device_kind.h"
#include "core/region/fixed_text.h"

namespace axle {

struct PortSetup {
  FixedText<kMaxDeviceLength> device;
  DeviceKind kind;
  uint16_t vlan;
  uint16_t interface_mtu;    // of the kernel interface under the port, or 0 without one
  bool kernel_copy_dropped;  // AF_PACKET needs that
  bool xdp_is_free;          // AF_XDP needs that
  int twin_fd;
  uint8_t address_count;
  std::array<Ipv4Address, kMaxPortAddresses> addresses;
};

// Fixed once the engine has started.
struct PortReport {
  FixedText<32> driver;
  MacAddress mac;
  uint16_t mtu;
  uint16_t queues;
};

// Kept current by one thread of the engine. The counters last through a restart of the engine.
struct alignas(kCacheLine) PortHealth {
  std::atomic<bool> link_is_up;
  std::atomic<uint32_t> speed_mbps;  // 0 if it is not known
  Counters counters;                 // of what the device itself dropped
};

}  // namespace axle
