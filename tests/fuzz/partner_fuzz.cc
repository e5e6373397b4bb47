// The input is a datagram for the link between a pair's members, and also a message on it.
#include <cstdlib>

#include "mesh/partner_messages.h"
#include "mesh/sealed_link.h"

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer chose the name.
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace axle;
  static mesh::SealedLink link(Key{1}, PeerId{1}, PeerId{2}, false, wire::kEarliestEpoch);
  std::vector<uint8_t> datagram(data, data + size);
  if (link.open(datagram) || link.receive_epoch() != 0) std::abort();

  const ConstBytes text(data, size);
  if (const auto hello = mesh::Hello::read(text); hello && mesh::Hello::read(hello->bytes()) != hello)
    std::abort();
  if (const auto reset = mesh::Reset::read(text); reset && mesh::Reset::read(reset->bytes()) != reset)
    std::abort();
  if (const auto reports = mesh::MarkReport::read(text);
      reports && !std::ranges::equal(mesh::MarkReport::bytes(*reports), text))
    std::abort();
  return 0;
}
