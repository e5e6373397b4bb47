#include "os/log.h"

#include <algorithm>
#include <cerrno>
#include <cstdio>

#include "core/text.h"
#include "os/clock.h"

namespace axle {

void log_line(std::string_view text) {
  // One write, so that lines from several threads and processes do not mix.
  const std::string line = printable(fmt::format("{}: {}", program_invocation_short_name, text)) + '\n';
  std::fputs(line.c_str(), stderr);
}

bool LogLimit::allows() {
  constexpr Nanoseconds kPrice = std::chrono::seconds(10);
  const Nanoseconds now = steady_time();
  if (paid_until_ > now + 9 * kPrice) return false;
  paid_until_ = std::max(paid_until_, now) + kPrice;
  return true;
}

}  // namespace axle
