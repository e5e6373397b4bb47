// What the Google Benchmark programs have in common.
#pragma once

#include <benchmark/benchmark.h>

#include <string_view>
#include <vector>

#include "core/crypto/cipher.h"
#include "core/instant.h"

namespace axle {

struct SizeMix {
  std::string_view name;
  std::vector<uint32_t> sizes;  // of inner packets
};

inline std::vector<SizeMix> size_mixes() {
  return {{"64", {64}},
          {"576", {576}},
          {"1400", {1400}},
          {"imix", {64, 64, 64, 64, 64, 64, 64, 576, 576, 576, 576, 1400}}};
}

inline std::vector<CipherBackend> available_backends() {
  using enum CipherBackend;
  std::vector backends{kLanesAvx512, kLanesAvx2, kLanesNeon, kIpsecMb, kLibsodium};
  std::erase_if(backends, [](CipherBackend backend) { return !is_available(backend); });
  return backends;
}

// Adds the figure by which all cases are compared. `time` is that of all iterations, without their set-up.
inline void report_per_packet(benchmark::State& state, Nanoseconds time, size_t packets_per_iteration) {
  state.counters["ns/packet"] = {
      static_cast<double>(time.count()) / static_cast<double>(packets_per_iteration),
      benchmark::Counter::kAvgIterations};
}

// For main(), once the cases are registered.
inline int run_cases(int argc, char** argv) {
  benchmark::Initialize(&argc, argv);
  if (benchmark::ReportUnrecognizedArguments(argc, argv)) return 1;
  benchmark::RunSpecifiedBenchmarks();
  benchmark::Shutdown();
  return 0;
}

}  // namespace axle
