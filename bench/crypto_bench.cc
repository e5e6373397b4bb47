// The time per packet to seal, open and mask, with a different key for each packet.
// Cases are named operation/back end/size/burst.
#include <benchmark/benchmark.h>
#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <functional>
#include <random>
#include <vector>

#include "cases.h"
#include "core/crypto/ipsec_mb.h"

namespace axle {
namespace {

// Each iteration goes through all of these in bursts. They fit in L2, and make a whole number of IMIX rounds.
constexpr size_t kPackets = 192;
// An odd number of cache lines, with the text where it lies in an Ethernet frame.
constexpr size_t kBufferSize = 25 * kCacheLine;
constexpr size_t kTextOffset = 14 + 20 + 8 + wire::kHeaderSize;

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

template <typename Job>
Nanoseconds run(Cipher& cipher, void (Cipher::*operation)(std::span<Job>), std::span<Job> jobs,
                size_t burst) {
  const auto start = std::chrono::steady_clock::now();
  for (size_t at = 0; at < jobs.size(); at += burst) (cipher.*operation)(jobs.subspan(at, burst));
  return std::chrono::steady_clock::now() - start;
}

Nanoseconds seal(Cipher& cipher, Traffic& traffic, size_t burst) {
  traffic.shuffle();
  return run<AeadJob>(cipher, &Cipher::seal, traffic.jobs, burst);
}

Nanoseconds open(Cipher& cipher, Traffic& traffic, size_t burst) {
  seal(cipher, traffic, kMaxBurst);
  traffic.shuffle();
  return run<AeadJob>(cipher, &Cipher::open, traffic.jobs, burst);
}

Nanoseconds mask(Cipher& cipher, Traffic& traffic, size_t burst) {
  return run<MaskJob>(cipher, &Cipher::mask, traffic.masks, burst);
}

using Factory = std::function<std::unique_ptr<Cipher>()>;
using Operation = Nanoseconds (*)(Cipher&, Traffic&, size_t);

void measure(benchmark::State& state, Operation operation, const Factory& make, const SizeMix& mix) {
  const auto cipher = make();
  const auto traffic = std::make_unique<Traffic>(mix.sizes);
  Nanoseconds time{};
  for ([[maybe_unused]] auto iteration : state) time += operation(*cipher, *traffic, state.range());
  if (operation == open && !std::ranges::all_of(traffic->jobs, &AeadJob::authentic)) {
    state.SkipWithError("a sealed packet did not open");
  }
  report_per_packet(state, time, kPackets);
}

void add_cases(std::string_view backend, const Factory& make) {
  const auto add = [&](const char* label, Operation operation, const SizeMix& mix) {
    const std::string name = fmt::format("{}/{}/{}", label, backend, mix.name);
    auto* cases = benchmark::RegisterBenchmark(name.c_str(), measure, operation, make, mix);
    for (const int burst : {1, 8, 32, 64}) cases->Arg(burst);
  };
  const std::vector<SizeMix> mixes = size_mixes();
  for (const SizeMix& mix : mixes) add("seal", seal, mix);
  for (const SizeMix& mix : mixes) add("open", open, mix);
  add("mask", mask, mixes[0]);
}

void add_all_cases() {
  for (const CipherBackend backend : available_backends())
    add_cases(name(backend), [=] { return make_cipher(backend); });
#ifdef AXLE_HAVE_IPSEC_MB
  if (is_available(CipherBackend::kLanesAvx2))
    add_cases("ipsec-mb-avx2", [] { return make_ipsec_mb_cipher(IpsecMbCode::kAvx2); });
#endif
}

}  // namespace
}  // namespace axle

int main(int argc, char** argv) {
  axle::add_all_cases();
  return axle::run_cases(argc, argv);
}
