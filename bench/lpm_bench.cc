// The time per address of a burst lookup, in our policy table and in rte_fib. Cases are named table/rules.
#include <benchmark/benchmark.h>

#include <map>
#include <memory>

#include "cases.h"
#include "core/lpm/policy_table.h"
#include "os/clock.h"
#include "support/random_prefixes.h"
#include "support/test_zone.h"

#if AXLE_WITH_DPDK
#include "support/dpdk_fib.h"
#endif

namespace axle::test {
namespace {

// Each address matches a rule, and there are too many for a cache to remember their paths.
struct Workload {
  explicit Workload(size_t rules) : prefixes(random_prefixes(rules, random)), addresses(1 << 22) {
    for (uint32_t& address : addresses) address = random_address(prefixes, random);
  }

  std::mt19937_64 random{1};
  std::vector<Ipv4Prefix> prefixes;
  std::vector<uint32_t> addresses;
};

// Neighbouring rules mostly differ, as they would with a thousand peers.
uint16_t target_of(size_t rule) {
  return static_cast<uint16_t>(2 + rule % 1000);
}

struct Ours : Workload {
  explicit Ours(size_t rules) : Workload(rules) {
    PolicyBuilder builder;
    for (size_t i = 0; i < rules; ++i) builder.set({{}, prefixes[i], Action::kForward, PeerId{target_of(i)}});
    zone.publish(builder, table);
  }

  void lookup(std::span<uint32_t> burst) const {
    std::array<uint32_t, kMaxBurst> verdicts;
    table.ipv4.match(zone.arena.zone(), burst, burst.data(), verdicts.data());
    benchmark::DoNotOptimize(verdicts);
  }

  TestZone zone;
  PolicyTable table;
};

#if AXLE_WITH_DPDK
struct RteFib : Workload {
  explicit RteFib(size_t rules) : Workload(rules), fib(rules) {
    for (size_t i = 0; i < rules; ++i) fib.set(prefixes[i], target_of(i));
  }

  void lookup(std::span<uint32_t> burst) const {
    std::array<uint64_t, kMaxBurst> values;
    fib.lookup(burst, values.data());
    benchmark::DoNotOptimize(values);
  }

  DpdkFib fib;
};
#endif

template <typename Table>
void measure(benchmark::State& state) {
  // A case is called many times, and a million rules take seconds to load.
  static auto& tables = *new std::map<int64_t, Table>;
  Table& table = tables.try_emplace(state.range(0), state.range(0)).first->second;
  size_t next = 0;
  const Nanoseconds start = steady_time();
  for ([[maybe_unused]] auto iteration : state) {
    table.lookup(std::span(table.addresses).subspan(next, kMaxBurst));
    next = (next + kMaxBurst) % table.addresses.size();
  }
  report_per_packet(state, steady_time() - start, kMaxBurst);
}

BENCHMARK(measure<Ours>)->Name("axle")->Arg(1000)->Arg(1'000'000);
#if AXLE_WITH_DPDK
BENCHMARK(measure<RteFib>)->Name("rte_fib")->Arg(1000)->Arg(1'000'000);
#endif

}  // namespace
}  // namespace axle::test

BENCHMARK_MAIN();
