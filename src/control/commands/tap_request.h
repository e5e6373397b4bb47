// The line with which `axle trace` and `axle capture` turn a control connection into a stream of TapRecords.
#pragma once

#include <string>
#include <string_view>

#include "core/region/tap_block.h"

namespace axle {

struct TapRequest {
  static constexpr std::string_view kStart = "tap ";
  static constexpr uint32_t kLeastBufferKib = 128;

  // Throws Error, also if the line comes from a release whose records differ.
  static TapRequest parse(std::string_view line);
  std::string line() const;

  bool operator==(const TapRequest&) const = default;

  TapFilter filter;
  uint32_t buffer_kib = kLeastBufferKib;  // for each worker
};

}  // namespace axle
