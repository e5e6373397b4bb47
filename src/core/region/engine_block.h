// How axled tells axle-dataplane what to run, and what it hears back.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>
#include <cstring>
#include <span>
#include <string_view>

#include "core/address.h"
#include "core/capacity.h"
#include "core/crypto/cipher.h"
#include "core/device_kind.h"

namespace axle {

template <size_t capacity>
class FixedText {
 public:
  void assign(std::string_view text) {
    bytes_.fill(0);
    text.copy(bytes_.data(), capacity);
  }
  std::string_view view() const { return {bytes_.data(), strnlen(bytes_.data(), capacity)}; }

 private:
  std::array<char, capacity> bytes_;
};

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

// Written before the engine starts. The descriptors are inherited under these numbers.
struct EngineSetup {
  CipherBackend cipher;
  bool poll_when_idle;
  bool pinned;
  std::array<uint16_t, kMaxWorkers> cores;
  int tun_fd;
  int report_fd;  // an eventfd that wakes axled
  uint8_t port_count;
  std::array<PortSetup, kMaxPorts> ports;
};

struct PortReport {
  FixedText<32> driver;
  MacAddress mac;
  uint16_t mtu;
  uint16_t queues;
};

enum class EngineState : uint8_t { kStarting, kRunning, kFailed };

// The engine fills the rest in before it leaves kStarting.
struct EngineReport {
  std::atomic<EngineState> state;
  FixedText<1024> failure;
  std::array<PortReport, kMaxPorts> ports;
};

inline constexpr uint32_t kMaxNeighbourRequests = 1024;

// A worker's request to resolve a next hop.
struct NeighbourRequest {
  Ipv4Address address;
  uint8_t port = 0;
};

}  // namespace axle
