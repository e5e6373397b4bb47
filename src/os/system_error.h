#pragma once

#include <cerrno>
#include <string>
#include <string_view>
#include <system_error>

#include "core/error.h"

namespace axle {

inline std::string errno_text(int number = errno) {
  return std::generic_category().message(number);
}

// Passes a system call's result through, or throws "cannot <action>: <cause>".
template <typename Result>
Result checked(Result result, std::string_view action) {
  if (result < 0) throw Error("cannot {}: {}", action, errno_text());
  return result;
}

}  // namespace axle
