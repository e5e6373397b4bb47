#pragma once

#include <algorithm>

#include "core/instant.h"

namespace axle {

// Keeps work that anyone can ask for to one part in `divisor` of a worker's time.
class TimeShare {
 public:
  explicit TimeShare(int divisor) : divisor_(divisor) {}

  Nanoseconds due() const { return due_; }
  // A worker that is behind with its packets catches up first, for as long as the share can be saved.
  bool allows(Nanoseconds now, bool is_behind) const { return now >= (is_behind ? due_ + kMostSaved : due_); }
  void charge(Nanoseconds start, Nanoseconds end) {
    due_ = std::max(due_, start - kMostSaved) + divisor_ * std::min(end - start, kLongestCharge);
  }

 private:
  // Time that a quiet spell saves up, so that a roaming peer is found without waiting.
  static constexpr Nanoseconds kMostSaved = std::chrono::milliseconds(10);
  // Work that seems to take longer was interrupted, perhaps by a suspend.
  static constexpr Nanoseconds kLongestCharge = std::chrono::milliseconds(10);

  int divisor_;
  Nanoseconds due_{};
};

}  // namespace axle
