#pragma once

#include <fmt/core.h>

#include <stdexcept>
#include <utility>

namespace axle {

// A failure that ends in front of the operator. Its text names the cause, and the cure where one is known.
// The packet path never throws.
class Error : public std::runtime_error {
 public:
  template <typename... Args>
  explicit Error(fmt::format_string<Args...> format, Args&&... args)
      : std::runtime_error(fmt::format(format, std::forward<Args>(args)...)) {}
};

}  // namespace axle
