#pragma once

#include <ctime>

#include "core/instant.h"

namespace axle {

inline Nanoseconds read_clock(clockid_t clock) {
  timespec time{};
  clock_gettime(clock, &time);
  return std::chrono::seconds(time.tv_sec) + Nanoseconds(time.tv_nsec);
}

inline Nanoseconds steady_time() {
  return read_clock(CLOCK_BOOTTIME);
}

inline Instant current_instant() {
  return {steady_time(), static_cast<uint64_t>(read_clock(CLOCK_REALTIME).count())};
}

inline timespec to_timespec(Nanoseconds duration) {
  timespec time{};
  time.tv_sec = static_cast<time_t>(duration.count() / 1'000'000'000);
  time.tv_nsec = static_cast<long>(duration.count() % 1'000'000'000);
  return time;
}

}  // namespace axle
