// Two properties of the machine that the other figures depend on.
#include <benchmark/benchmark.h>

#include <atomic>
#include <thread>

#include "cases.h"
#include "os/clock.h"

namespace axle {
namespace {

// The length of a clock cycle, from a chain of additions that each wait for the last. A virtual machine may
// have no cycle counter.
void measure_cycle(benchmark::State& state) {
  constexpr size_t kChain = 1000;
  uint64_t value = 1;
  const Nanoseconds start = steady_time();
  for ([[maybe_unused]] auto iteration : state) {
#pragma GCC unroll 100
    for (size_t i = 0; i < kChain; ++i) {
      value += value;
      asm volatile("" : "+r"(value));
    }
  }
  report_per_packet(state, steady_time() - start, kChain);
}

// The time for a store to be seen on another core. It differs severalfold with whether the two share a cache.
void measure_crossing(benchmark::State& state) {
  alignas(kCacheLine) std::atomic<bool> is_away = false;
  const std::jthread other([&](const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      if (is_away) is_away = false;
    }
  });
  const Nanoseconds start = steady_time();
  for ([[maybe_unused]] auto iteration : state) {
    for (is_away = true; is_away;) continue;
  }
  report_per_packet(state, steady_time() - start, 2);
}

BENCHMARK(measure_cycle)->Name("cycle");
BENCHMARK(measure_crossing)->Name("crossing");

}  // namespace
}  // namespace axle

BENCHMARK_MAIN();
