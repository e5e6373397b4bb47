#pragma once

#include <chrono>
#include <cstdint>

namespace axle {

using Nanoseconds = std::chrono::nanoseconds;

// The core reads no clock. Its callers hand it the time.
struct Instant {
  Nanoseconds steady{};  // since boot, suspended time included
  uint64_t wall_ns = 0;  // only shown to the operator
};

}  // namespace axle
