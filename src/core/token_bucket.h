#pragma once

#include <algorithm>
#include <cstdint>

#include "core/instant.h"

namespace axle {

// In any one unit, such as bytes or frames.
struct Allowance {
  uint64_t per_second;
  uint32_t burst;
};

// All zeros is a full bucket. It has one writer at a time.
class TokenBucket {
 public:
  // Whatever is left pays for any amount, and the rest is owed. Else small packets would starve large ones.
  bool take(uint32_t amount, Allowance allowance, Nanoseconds now) {
    if (now > refilled_) {
      uint64_t earned = 0;
      const auto elapsed = static_cast<uint64_t>((now - refilled_).count());
      spent_ -=
          __builtin_mul_overflow(elapsed, allowance.per_second, &earned) ? spent_ : std::min(earned, spent_);
      refilled_ = now;
    }
    if (spent_ >= allowance.burst * kParts) return false;
    spent_ += amount * kParts;
    return true;
  }

 private:
  // A nanosecond earns a whole number of these, so nothing is rounded.
  static constexpr uint64_t kParts = 1'000'000'000;

  Nanoseconds refilled_{};
  uint64_t spent_ = 0;
};

}  // namespace axle
