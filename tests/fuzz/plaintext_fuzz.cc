// Plaintexts of every kind, from links of every kind, into a hub with filters and a TAP.
#include <fuzzer/FuzzedDataProvider.h>

#include <cstdlib>

#include "core/pipeline/tap_flow.h"
#include "support/test_node.h"

namespace axle::test {
namespace {

void require(bool condition) {
  if (!condition) std::abort();
}

// Peers 2 and 3 carry packets, and 3 is a hub. 4 and 5 carry frames.
struct MixedHub : TestNode {
  static Settings with_tap() {
    Settings settings = hub_settings(false);
    settings.has_tap = true;
    return settings;
  }

  MixedHub() : TestNode(with_tap()) {
    const std::array all{IpPrefix::all(Family::kIpv4), IpPrefix::all(Family::kIpv6)};
    tables.set_carries_ipv6(true);
    tables.set_switch({true, 2, 1000});
    for (uint16_t id = 2; id <= 5; ++id) {
      const ReferencePeer& peer = peers.emplace_back(PeerId{id}, kHubId, false);
      tables.add_link({.peer = peer.id,
                       .psk = psk_of(peer.id),
                       .endpoint = peer.endpoint,
                       .allowed_sources = all,
                       .is_hub = id == 3,
                       .mac_limit = id > 3 ? 8U : 0U},
                      wire::kEarliestEpoch);
    }
    for (const IpPrefix& any : all) {
      tables.policy().set({any, any, Action::kForward, PeerId{3}});
      tables.filters().change_rules().push_back({any, any, {0, false, {}, {22, 22}}});
    }
    tables.publish();
  }

  uint64_t drop_count() const {
    uint64_t count = 0;
    for (const auto& [name, each] : drops()) count += name.starts_with("drop_") ? each : 0;
    return count;
  }

  std::vector<ReferencePeer> peers;
};

void run(FuzzedDataProvider& input) {
  static MixedHub hub;
  TestWorker& worker = hub.workers[0];
  worker.time.steady += std::chrono::milliseconds(input.ConsumeIntegral<uint8_t>());
  std::vector<Datagram> burst;
  while (burst.size() < kMaxBurst && input.remaining_bytes() != 0) {
    ReferencePeer& from = hub.peers[input.ConsumeIntegral<uint8_t>() % 4];
    Data text{input.PickValueInArray<uint8_t>({0x20, 0x45, 0x47, 0x60, 0x21})};
    std::ranges::copy(input.ConsumeBytes<uint8_t>(input.ConsumeIntegral<uint8_t>()),
                      std::back_inserter(text));
    if (input.ConsumeBool()) text.resize(input.ConsumeIntegralInRange<size_t>(1, 1600));
    text.shrink_to_fit();
    tap_flow::of_plaintext(text);
    burst.push_back({from.seal(text), from.endpoint});
  }
  worker.receive(burst);

  static uint64_t offered = 0, passed = 0;
  offered += burst.size();
  passed += worker.sent.size() + std::exchange(worker.delivered, {}).size();
  require(offered + hub.region.total(Counter::kFloodCopies) + hub.region.total(Counter::kIcmpTooBig) ==
          passed + hub.drop_count());
  for (const Datagram& sent : std::exchange(worker.sent, {})) {
    const size_t id = sent.remote.address.v4().value & 0xff;
    require((hub.peers[id - 2].open(sent.bytes).value().text[0] == 0x20) == (id > 3));
  }
  require(hub.buffers_out == 0);
}

}  // namespace
}  // namespace axle::test

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer chose the name.
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  FuzzedDataProvider input(data, size);
  axle::test::run(input);
  return 0;
}
