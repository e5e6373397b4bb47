// The contract of lane_type.h, a lane at a time.
#include "unit/crypto/emulated_lanes.h"

#include "core/crypto/lanes/instantiate.h"

namespace axle::lanes {
namespace {

struct Emulated {
  using U32 = uint32_t __attribute__((vector_size(64)));
  using U64 = uint64_t __attribute__((vector_size(64)));

  static constexpr unsigned kMaxWays = 8;
  static constexpr unsigned kMultiplierBits = 52;

  template <int bits>
  [[gnu::noinline]] static U32 rotate_left(U32 x) {
    return x << bits | x >> (32 - bits);
  }

  template <int bits>
  [[gnu::noinline]] static U64 rotate_right(U64 x) {
    return x >> bits | x << (64 - bits);
  }

  template <typename Vector, unsigned count>
  [[gnu::noinline]] static void load_columns(const uint8_t* const* from, size_t at, Vector (&out)[count]) {
    constexpr unsigned kWordSize = 16 / count;
    for (unsigned i = 0; i < count; ++i) {
      for (unsigned lane = 0; lane < sizeof(Vector) / kWordSize; ++lane) {
        auto* word = reinterpret_cast<uint8_t*>(&out[i]) + lane * kWordSize;
        __builtin_memcpy(word, from[lane] + at + i * kWordSize, kWordSize);
      }
    }
  }

  [[gnu::noinline]] static void store_blocks(const U32 (&words)[16], uint8_t* to) {
    for (unsigned lane = 0; lane < 16; ++lane) {
      for (unsigned i = 0; i < 16; ++i) store_vector<uint32_t>(to + 64 * lane + 4 * i, words[i][lane]);
    }
  }

  // Like the real permutation, this sees only one vector of the table.
  [[gnu::noinline]] static U32 look_up(const uint32_t* table, const uint8_t* indices) {
    const auto visible = load_vector<U32>(table + indices[0]);
    U32 out{};
    for (unsigned lane = 0; lane < 16; ++lane) out[lane] = visible[(indices[lane] - indices[0]) & 15];
    return out;
  }

  [[gnu::noinline]] static U64 swap_lanes(U64 x, unsigned distance) {
    U64 out{};
    for (unsigned lane = 0; lane < 8; ++lane) out[lane] = x[lane ^ distance];
    return out;
  }

  static U64 add_low_product(U64 sum, U64 a, U64 b) { return add_product_bits(sum, a, b, 0); }
  static U64 add_high_product(U64 sum, U64 a, U64 b) { return add_product_bits(sum, a, b, 52); }

 private:
  [[gnu::noinline]] static U64 add_product_bits(U64 sum, U64 a, U64 b, unsigned first_bit) {
    constexpr uint64_t kLow52 = (uint64_t{1} << 52) - 1;
    for (unsigned lane = 0; lane < 8; ++lane) {
      const __uint128_t product = __uint128_t{a[lane] & kLow52} * (b[lane] & kLow52);
      sum[lane] += static_cast<uint64_t>(product >> first_bit) & kLow52;
    }
    return sum;
  }
};

}  // namespace

constinit const Kernels kEmulatedKernels = instantiate<Emulated>();

}  // namespace axle::lanes
