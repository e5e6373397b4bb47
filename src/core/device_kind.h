#pragma once

#include <cstdint>

namespace axle {

// What a DPDK port's `device` names.
enum class DeviceKind : uint8_t { kKernelInterface, kVirtual, kPci };

}  // namespace axle
