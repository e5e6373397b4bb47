// A lane type of twice L's lanes, in pairs of registers. The ciphers are long chains of dependent
// instructions, and a second, independent chain fills the units that one leaves idle.
#pragma once

#include "core/crypto/lanes/lane_type.h"

namespace axle::lanes {

template <typename L>
struct Twice {
  template <typename Half, typename Word>
  struct Pair {
    Half low, high;

#define AXLE_PAIR_OPERATOR(op)                                     \
  [[gnu::always_inline]] friend Pair operator op(Pair a, Pair b) { \
    return {a.low op b.low, a.high op b.high};                     \
  }                                                                \
  [[gnu::always_inline]] friend Pair operator op(Pair a, Word b) { \
    return {a.low op b, a.high op b};                              \
  }
    AXLE_PAIR_OPERATOR(+)
    AXLE_PAIR_OPERATOR(-)
    AXLE_PAIR_OPERATOR(&)
    AXLE_PAIR_OPERATOR(|)
    AXLE_PAIR_OPERATOR(^)
    AXLE_PAIR_OPERATOR(<<)
    AXLE_PAIR_OPERATOR(>>)
#undef AXLE_PAIR_OPERATOR
  };

  using U32 = Pair<typename L::U32, uint32_t>;
  using U64 = Pair<typename L::U64, uint64_t>;

  static constexpr unsigned kMaxWays = L::kMaxWays;
  static constexpr unsigned kMultiplierBits = L::kMultiplierBits;

  template <int bits>
  [[gnu::always_inline]] static U32 rotate_left(U32 x) {
    return {L::template rotate_left<bits>(x.low), L::template rotate_left<bits>(x.high)};
  }

  template <int bits>
  [[gnu::always_inline]] static U64 rotate_right(U64 x) {
    return {L::template rotate_right<bits>(x.low), L::template rotate_right<bits>(x.high)};
  }

  template <typename Half, typename Word, unsigned count>
  [[gnu::always_inline]] static void load_columns(const uint8_t* const* from, size_t at,
                                                  Pair<Half, Word> (&out)[count]) {
    Half low[count], high[count];
    L::load_columns(from, at, low);
    L::load_columns(from + sizeof(Half) / sizeof(Word), at, high);
    for (unsigned i = 0; i < count; ++i) out[i] = {low[i], high[i]};
  }

  [[gnu::always_inline]] static void store_blocks(const U32 (&words)[16], uint8_t* to) {
    typename L::U32 low[16], high[16];
#pragma GCC unroll 16
    for (unsigned i = 0; i < 16; ++i) {
      low[i] = words[i].low;
      high[i] = words[i].high;
    }
    L::store_blocks(low, to);
    L::store_blocks(high, to + sizeof low);
  }

  [[gnu::always_inline]] static U32 look_up(const uint32_t* table, const uint8_t* indices) {
    return {L::look_up(table, indices), L::look_up(table, indices + kLanes32<L>)};
  }

  [[gnu::always_inline]] static U64 swap_lanes(U64 x, unsigned distance) {
    return {L::swap_lanes(x.low, distance), L::swap_lanes(x.high, distance)};
  }

  [[gnu::always_inline]] static U64 multiply(U64 a, U64 b) {
    return {L::multiply(a.low, b.low), L::multiply(a.high, b.high)};
  }

  [[gnu::always_inline]] static U64 add_low_product(U64 sum, U64 a, U64 b) {
    return {L::add_low_product(sum.low, a.low, b.low), L::add_low_product(sum.high, a.high, b.high)};
  }

  [[gnu::always_inline]] static U64 add_high_product(U64 sum, U64 a, U64 b) {
    return {L::add_high_product(sum.low, a.low, b.low), L::add_high_product(sum.high, a.high, b.high)};
  }
};

}  // namespace axle::lanes
