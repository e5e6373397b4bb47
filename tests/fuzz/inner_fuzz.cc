// All that reads an inner packet beyond its IP header: the segmenter, the coalescer, the MSS clamp and ICMP.
#include <fuzzer/FuzzedDataProvider.h>

#include <cstdlib>

#include "core/pipeline/path_mtu.h"
#include "support/trains.h"

namespace axle::test {
namespace {

void require(bool condition) {
  if (!condition) std::abort();
}

void tell_the_sender(Data packet) {
  if (!inner_ipv4::fits(packet) && !inner_ipv6::fits(packet)) return;
  const uint32_t before = plain_sum(packet);
  if (path_mtu::may_be_tcp_syn(packet)) path_mtu::clamp_mss(packet, 600);
  require(plain_sum(packet) == before);
  if (!path_mtu::deserves_answer(packet)) return;
  packet.resize(std::max<size_t>(packet.size(), 1280));
  packet.resize(path_mtu::turn_into_answer(packet, 600));
  require((inner_ipv6::fits(packet) ? has_right_checksums(packet) : plain_sum(packet) == 0) &&
          !path_mtu::deserves_answer(packet));
}

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer chose the name.
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  FuzzedDataProvider input(data, size);
  VirtioHeader header;
  input.ConsumeData(&header, sizeof header);

  std::array<Flow, 4> flows{Flow{false, 6}, Flow{false, 17}, Flow{true, 6}, Flow{true, 17}};
  std::vector<Data> packets;
  while (packets.size() < kMaxBurst && input.remaining_bytes() != 0) {
    Data& packet = packets.emplace_back(
        flows[input.ConsumeIntegral<uint8_t>() % 4].next(input.ConsumeIntegral<uint8_t>()));
    while (input.ConsumeBool())
      packet[input.ConsumeIntegral<uint8_t>() % packet.size()] = input.ConsumeIntegral<uint8_t>();
    if (input.ConsumeBool() && packet.size() >= 60) set_checksums(packet);
    if (input.ConsumeBool()) packet.resize(input.ConsumeIntegralInRange<size_t>(0, packet.size()));
    packet.shrink_to_fit();
  }

  for (const Written& written : coalesce(packets)) require(is_faithful(written, packets));
  for (Data& packet : packets) {
    for (const Data& segment : segments_of(header, packet)) require(segment.size() <= packet.size());
    tell_the_sender(packet);
    finish_checksum(header, packet);
  }
  return 0;
}

}  // namespace axle::test
