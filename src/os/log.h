// Lines on standard error, led by the program's name. Whatever they quote cannot act on a terminal.
#pragma once

#include <fmt/core.h>

#include <exception>
#include <string_view>
#include <utility>

#include "core/instant.h"

namespace axle {

void log_line(std::string_view text);

template <typename... Args>
void log(fmt::format_string<Args...> format, Args&&... args) {
  log_line(fmt::format(format, std::forward<Args>(args)...));
}

template <typename... Args>
void warn(fmt::format_string<Args...> format, Args&&... args) {
  log_line("warning: " + fmt::format(format, std::forward<Args>(args)...));
}

// For main(): runs `body` and returns its exit code, or logs what it throws and returns 1.
template <typename Body>
int run_reporting_errors(Body body) noexcept {
  try {
    return body();
  } catch (const std::exception& error) {
    log_line(error.what());
    return 1;
  }
}

// For lines that others can provoke: lets ten through at once, and then one every ten seconds.
class LogLimit {
 public:
  bool allows();

 private:
  Nanoseconds paid_until_{};
};

}  // namespace axle
