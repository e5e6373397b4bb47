#pragma once

#include <cstdio>
#include <string_view>

#include "os/system_error.h"

namespace axle {

// Throws Error if the text is lost, so that `axle policy show > file` on a full disk does not pass for a
// backup.
inline void print(std::string_view text) {
  if (std::fwrite(text.data(), 1, text.size(), stdout) != text.size() || std::fflush(stdout) != 0) {
    throw Error("cannot write the output: {}", errno_text());
  }
}

}  // namespace axle
