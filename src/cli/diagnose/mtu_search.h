#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

#include "core/wire.h"

namespace axle::diagnose {

// Finds the largest size that is echoed. It never marks a size as too large, so a probe that was merely lost
// misleads it only if that happens in each of the last rounds.
class MtuSearch {
 public:
  static constexpr size_t kSmallest = wire::kMinMtu + wire::kOverheadOverIpv4;
  static constexpr unsigned kPatience = 6;  // rounds

  explicit MtuSearch(size_t ceiling) : ceiling_(ceiling) {}

  // The sizes to send next. The last is one that should pass: its echo shows that the path is alive, and
  // that the others have had their time.
  std::vector<size_t> round() const {
    std::vector<size_t> sizes;
    for (size_t step = 1; safe_size() + step < ceiling_; step *= 2) sizes.push_back(safe_size() + step);
    sizes.insert(sizes.end(), {ceiling_, safe_size()});
    return sizes;
  }

  // `largest_echo` is 0 if there was none.
  void end_round(size_t largest_echo) {
    silent_rounds_ = largest_echo == 0 ? silent_rounds_ + 1 : 0;
    if (largest_echo != 0) idle_rounds_ = largest_echo > largest_ ? 0 : idle_rounds_ + 1;
    largest_ = std::max(largest_, largest_echo);
  }

  bool has_answer() const { return largest_ >= ceiling_ || idle_rounds_ == kPatience; }
  bool is_over() const { return has_answer() || silent_rounds_ == kPatience; }
  size_t largest() const { return largest_; }

 private:
  size_t safe_size() const { return std::max(largest_, kSmallest); }

  size_t ceiling_;
  size_t largest_ = 0;
  unsigned idle_rounds_ = 0;
  unsigned silent_rounds_ = 0;
};

}  // namespace axle::diagnose
