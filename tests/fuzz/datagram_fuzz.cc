// Feeds a hub bursts of datagrams. A fuzzer cannot forge a tag, so the input also says which ones a real peer
// seals, under a header and with a text of the fuzzer's choice.
#include <fuzzer/FuzzedDataProvider.h>

#include <cstdlib>

#include "support/test_node.h"

namespace axle::test {
namespace {

void require(bool condition) {
  if (!condition) std::abort();
}

Datagram next_datagram(FuzzedDataProvider& input, const ReferencePeer& peer, const ReferencePeer& other,
                       bool genuine) {
  Endpoint source = peer.endpoint;
  if (input.ConsumeBool()) source = {IpAddress(Ipv4Address{input.ConsumeIntegral<uint8_t>()}), 1};
  Data bytes = input.ConsumeBytes<uint8_t>(input.ConsumeIntegralInRange<size_t>(0, 1600));
  if (!genuine) return {bytes, source};

  if (bytes.size() >= 20 && input.ConsumeBool())
    std::copy_n(peer.packet_to(other).begin(), 20, bytes.begin());
  const wire::Header header{input.ConsumeIntegralInRange<uint8_t>(1, 2),
                            input.ConsumeIntegralInRange<uint8_t>(0, 2), peer.id,
                            input.ConsumeIntegralInRange<Epoch>(0, 3), input.ConsumeIntegral<uint64_t>()};
  return {peer.seal({header, bytes}), source};
}

uint64_t dropped_or_absorbed(const TestNode& hub) {
  uint64_t count = hub.region.total(Counter::kKeepaliveRx);
  for (const auto& [name, drops] : hub.drops()) count += name.starts_with("drop_") ? drops : 0;
  return count;
}

void run(FuzzedDataProvider& input) {
  // A node is costly to make, so each input only gets new links.
  static TestNode masked(hub_settings(true));
  static TestNode plain(hub_settings(false));
  TestNode& hub = input.ConsumeBool() ? masked : plain;
  const std::array peers{hub.connect(2), hub.connect(3)};
  TestWorker& worker = hub.workers[0];
  worker.sent.clear();
  const uint64_t ended_before = dropped_or_absorbed(hub);

  uint64_t offered = 0;
  uint64_t genuine = 0;
  while (input.remaining_bytes() != 0) {
    std::vector<Datagram> burst(input.ConsumeIntegralInRange<size_t>(1, kMaxBurst));
    for (Datagram& datagram : burst) {
      const size_t from = input.ConsumeBool() ? 1 : 0;
      const bool is_genuine = input.ConsumeBool();
      genuine += is_genuine ? 1 : 0;
      datagram = next_datagram(input, peers[from], peers[1 - from], is_genuine);
    }
    offered += burst.size();
    worker.receive(burst);
  }
  hub.settle();

  const uint64_t ended = dropped_or_absorbed(hub) - ended_before;
  require(worker.sent.size() <= genuine && worker.sent.size() + ended == offered && hub.buffers_out == 0);
  for (const Datagram& sent : worker.sent) require(peers[0].open(sent.bytes) || peers[1].open(sent.bytes));
}

}  // namespace
}  // namespace axle::test

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  FuzzedDataProvider input(data, size);
  axle::test::run(input);
  return 0;
}
