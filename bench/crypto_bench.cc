// The time per packet to seal, open and mask, with a different key for each packet.
// Cases are named operation/back end/size/burst.
#include <benchmark/benchmark.h>
#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <functional>
#include <random>
#include <vector>

#include "core/crypto/cipher.h"
#include "core/crypto/ipsec_mb.h"

namespace axle {
namespace {

// Each iteration goes through all of these in bursts. They fit in L2, and make a whole number of IMIX rounds.
constexpr size_t kPackets = 192;
// An odd number of cache lines, with the text where it lies in an Ethernet frame.
constexpr size_t kBufferSize = 25 * kCacheLine;
constexpr size_t kTextOffset = 14 + 20 + 8 + wire::kHeaderSize;

struct Mix {
  const char* name;
  std::vector<uint32_t> sizes;
};

struct Traffic {
  explicit Traffic(std::span<const uint32_t> sizes) {
    for (size_t i = 0; i < kPackets; ++i) {
      links[i] = derive_link_key(Key{1}, static_cast<PeerId>(i + 2), PeerId{1});
      keys[i] = derive_session_key(links[i], wire::kEarliestEpoch);
      jobs[i] = {&keys[i], i + 1, &buffers[i * kBufferSize + kTextOffset], sizes[i % sizes.size()], false};
      masks[i] = {&links[i], jobs[i].text + jobs[i].size, {}};
    }
    shuffle();
  }

  // Keeps the branch predictor from learning the order of the sizes.
  void shuffle() { std::ranges::shuffle(jobs, random); }

  alignas(kCacheLine) std::array<uint8_t, kPackets * kBufferSize> buffers{};
  std::array<LinkKey, kPackets> links;
  std::array<Key, kPackets> keys;
  std::array<AeadJob, kPackets> jobs;
  std::array<MaskJob, kPackets> masks;
  std::minstd_rand random;
};

// Returns the seconds that it took.
template <typename Job>
double run(Cipher& cipher, void (Cipher::*operation)(std::span<Job>), std::span<Job> jobs, size_t burst) {
  const auto start = std::chrono::steady_clock::now();
  for (size_t at = 0; at < jobs.size(); at += burst) (cipher.*operation)(jobs.subspan(at, burst));
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

double seal(Cipher& cipher, Traffic& traffic, size_t burst) {
  traffic.shuffle();
  return run<AeadJob>(cipher, &Cipher::seal, traffic.jobs, burst);
}

double open(Cipher& cipher, Traffic& traffic, size_t burst) {
  seal(cipher, traffic, kMaxBurst);
  traffic.shuffle();
  return run<AeadJob>(cipher, &Cipher::open, traffic.jobs, burst);
}

double mask(Cipher& cipher, Traffic& traffic, size_t burst) {
  return run<MaskJob>(cipher, &Cipher::mask, traffic.masks, burst);
}

using Factory = std::function<std::unique_ptr<Cipher>()>;
using Operation = double (*)(Cipher&, Traffic&, size_t);

void measure(benchmark::State& state, Operation operation, const Factory& make, const Mix& mix) {
  const auto cipher = make();
  const auto traffic = std::make_unique<Traffic>(mix.sizes);
  double seconds = 0;
  for ([[maybe_unused]] auto iteration : state) seconds += operation(*cipher, *traffic, state.range());
  if (operation == open && !std::ranges::all_of(traffic->jobs, &AeadJob::authentic)) {
    state.SkipWithError("a sealed packet did not open");
  }
  state.counters["ns/packet"] = {seconds * 1e9 / kPackets, benchmark::Counter::kAvgIterations};
}

void add_cases(std::string_view backend, const Factory& make) {
  const auto add = [&](const char* label, Operation operation, const Mix& mix) {
    const std::string name = fmt::format("{}/{}/{}", label, backend, mix.name);
    auto* cases = benchmark::RegisterBenchmark(name.c_str(), measure, operation, make, mix);
    for (const int burst : {1, 8, 32, 64}) cases->Arg(burst);
  };
  const Mix mixes[] = {{"64", {64}},
                       {"576", {576}},
                       {"1400", {1400}},
                       {"imix", {64, 64, 64, 64, 64, 64, 64, 576, 576, 576, 576, 1400}}};
  for (const Mix& mix : mixes) add("seal", seal, mix);
  for (const Mix& mix : mixes) add("open", open, mix);
  add("mask", mask, mixes[0]);
}

void add_all_cases() {
  using enum CipherBackend;
  for (const CipherBackend backend : {kLanesAvx512, kLanesAvx2, kIpsecMb, kLibsodium}) {
    if (is_available(backend)) add_cases(name(backend), [=] { return make_cipher(backend); });
  }
#ifdef AXLE_HAVE_IPSEC_MB
  if (is_available(kLanesAvx2))
    add_cases("ipsec-mb-avx2", [] { return make_ipsec_mb_cipher(IpsecMbCode::kAvx2); });
#endif
}

}  // namespace
}  // namespace axle

int main(int argc, char** argv) {
  benchmark::Initialize(&argc, argv);
  if (benchmark::ReportUnrecognizedArguments(argc, argv)) return 1;
  axle::add_all_cases();
  benchmark::RunSpecifiedBenchmarks();
  benchmark::Shutdown();
}
