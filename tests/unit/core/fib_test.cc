#include <gtest/gtest.h>

#include "core/lpm/trie_builder.h"
#include "core/wire.h"
#include "support/dpdk_fib.h"
#include "support/random_prefixes.h"
#include "support/test_zone.h"

namespace axle::test {
namespace {

TEST(Trie, AgreesWithRteFibThroughAdditionsAndDeletions) {
  std::mt19937_64 random(1);
  std::vector<Ipv4Prefix> prefixes = random_prefixes(100'000, random);
  DpdkFib fib(prefixes.size());
  TestZone zone;
  trie::Builder<uint32_t> builder;
  Offset root = 0;

  for (const bool deleting : {false, true}) {
    for (size_t i = 0; i < prefixes.size(); i += deleting ? 3 : 1) {
      const uint32_t value = deleting ? 0 : static_cast<uint32_t>(i + 1);
      fib.set(prefixes[i], value);
      builder.set(prefixes[i].address.value, prefixes[i].length, value);
    }
    zone.publish(builder, root);

    size_t matches = 0;
    for (int burst = 0; burst < 10'000; ++burst) {
      std::array<uint32_t, kMaxBurst> addresses;
      for (uint32_t& address : addresses) {
        address = burst % 2 == 0 ? random_address(prefixes, random) : static_cast<uint32_t>(random());
      }
      std::array<uint64_t, kMaxBurst> expected;
      std::array<uint32_t, kMaxBurst> found;
      fib.lookup(addresses, expected.data());
      trie::lookup(zone.arena.zone(), root, addresses, found.data());
      for (size_t i = 0; i < kMaxBurst; ++i) {
        ASSERT_EQ(found[i], expected[i]) << to_string(Ipv4Address{addresses[i]});
        matches += found[i] != 0 ? 1 : 0;
      }
    }
    EXPECT_GT(matches, 200'000);
  }
}

}  // namespace
}  // namespace axle::test
