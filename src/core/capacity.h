// Sizes that the config, the shared region and the engines agree on. The wire's own are in wire.h.
#pragma once

#include <cstddef>

namespace axle {

inline constexpr size_t kMaxPeers = 65'534;
inline constexpr size_t kMaxWorkers = 64;
inline constexpr size_t kMaxPorts = 8;
inline constexpr size_t kMaxPortAddresses = 16;
inline constexpr size_t kMaxDeviceLength = 511;

}  // namespace axle
