// How axled tells axle-dataplane what to run, and what it hears back.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>

#include "core/address.h"
#include "core/capacity.h"
#include "core/crypto/cipher.h"
#include "core/holding.h"
#include "core/region/port_block.h"

namespace axle {

inline constexpr size_t kMaxHoldings = 128;

// Written before the engine starts. The descriptors are inherited under these numbers.
struct EngineSetup {
  CipherBackend cipher;
  bool poll_when_idle;
  bool pinned;
  std::array<uint16_t, kMaxWorkers> cores;
  int tun_fd;
  int report_fd;  // an eventfd that wakes axled
  int marks_fd;
  int handover_fd;  // a listening socket, on which the next axled asks for the holdings
  uint8_t holding_count;
  std::array<Holding, kMaxHoldings> holdings;
  uint64_t digest;  // of all that the next axled must want too if it is to adopt the engine
  uint8_t port_count;
  std::array<PortSetup, kMaxPorts> ports;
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
  IpAddress address;
  uint8_t port = 0;  // a link-local address may be another router on each

  bool operator==(const NeighbourRequest&) const = default;
};

}  // namespace axle
