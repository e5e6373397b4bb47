// Arithmetic modulo 2^130 - 5, with one number in each 64-bit lane: three limbs of 44 bits where there is a
// 52-bit multiplier, else five of 26.
#pragma once

#include "core/crypto/lanes/lane_type.h"

namespace axle::lanes {

template <typename L>
class Field {
 public:
  using U64 = typename L::U64;

  static constexpr unsigned kLimbs = L::kMultiplierBits == 52 ? 3 : 5;

  // Reduced, unless said otherwise: no limb exceeds its width by more than a small carry (under 2^16).
  struct Number {
    U64 limb[kLimbs];
  };

  // A number ready to multiply by. Products past the top limb wrap round, and use the scaled limbs.
  struct Factor {
    Number plain, wrapped;
  };

  // words[0] + 2^64 words[1] + 2^128 top, where `top` is 0 or 1.
  [[gnu::always_inline]] static Number from_words(const U64 (&words)[2], uint64_t top) {
    Number n;
#pragma GCC unroll 5
    for (unsigned i = 0; i < kLimbs; ++i) {
      const unsigned at = i * kRadix;
      U64 bits = words[at / 64] >> (at % 64);
      if (at < 64 && at + kRadix > 64) bits = bits | words[1] << (64 - at);
      n.limb[i] = i == kTop ? bits | top << (128 - at) : bits & mask(i);
    }
    return n;
  }

  [[gnu::always_inline]] static Factor factor(Number n) {
    Factor f{n, {}};
#pragma GCC unroll 5
    for (unsigned i = 1; i < kLimbs; ++i) f.wrapped.limb[i] = times_five(n.limb[i]) << (kRadix - width(kTop));
    return f;
  }

  // Not reduced.
  [[gnu::always_inline]] static Number add(Number a, Number b) {
#pragma GCC unroll 5
    for (unsigned i = 0; i < kLimbs; ++i) a.limb[i] = a.limb[i] + b.limb[i];
    return a;
  }

  // `a` in the lanes where `condition` is all ones, `b` where it is zero.
  [[gnu::always_inline]] static Number select(U64 condition, Number a, Number b) {
#pragma GCC unroll 5
    for (unsigned i = 0; i < kLimbs; ++i) b.limb[i] = b.limb[i] ^ ((a.limb[i] ^ b.limb[i]) & condition);
    return b;
  }

  // Moves each limb's excess up by one limb, all at once. That reduces any limbs of up to 13 excess bits.
  [[gnu::always_inline]] static Number carry(Number n) {
    Number out;
    out.limb[0] = (n.limb[0] & mask(0)) + times_five(n.limb[kTop] >> width(kTop));
#pragma GCC unroll 5
    for (unsigned i = 1; i < kLimbs; ++i) out.limb[i] = (n.limb[i] & mask(i)) + (n.limb[i - 1] >> kRadix);
    return out;
  }

  // A sum of a number and up to two products. `high` has the bits above 2^52, with that multiplier.
  struct Sum {
    Number low, high{};
  };

  // `a` may be the sum of two reduced numbers, if this is the only product.
  [[gnu::always_inline]] static Sum add_product(Sum sum, Number a, const Factor& f) {
#pragma GCC unroll 5
    for (unsigned i = 0; i < kLimbs; ++i) {
#pragma GCC unroll 5
      for (unsigned to = 0; to < kLimbs; ++to) {
        const U64 b = to >= i ? f.plain.limb[to - i] : f.wrapped.limb[kLimbs + to - i];
        if constexpr (L::kMultiplierBits == 52) {
          sum.low.limb[to] = L::add_low_product(sum.low.limb[to], a.limb[i], b);
          sum.high.limb[to] = L::add_high_product(sum.high.limb[to], a.limb[i], b);
        } else {
          sum.low.limb[to] = sum.low.limb[to] + L::multiply(a.limb[i], b);
        }
      }
    }
    return sum;
  }

  [[gnu::always_inline]] static Number reduce(Sum sum) {
    Number n = sum.low;
    if constexpr (L::kMultiplierBits == 52) {
      // The top high half is under 2^38, so its product fits 52 bits. The limbs end up under 2^55.
      n.limb[0] = L::add_low_product(n.limb[0], sum.high.limb[2], U64{} + (5 << (52 - width(kTop))));
      n.limb[1] = n.limb[1] + (sum.high.limb[0] << (52 - kRadix));
      n.limb[2] = n.limb[2] + (sum.high.limb[1] << (52 - kRadix));
      return carry(n);
    } else {
      // The limbs are under 2^58. Two chains of carries run side by side.
      carry_from<0>(n), carry_from<3>(n);
      carry_from<1>(n), carry_from<4>(n);
      carry_from<2>(n), carry_from<0>(n);
      carry_from<3>(n);
      return n;
    }
  }

  [[gnu::always_inline]] static Number multiply_add(Number a, const Factor& f, Number addend) {
    return reduce(add_product({addend}, a, f));
  }

  // The low 128 bits of (h mod p) + s.
  [[gnu::always_inline]] static void finish(Number h, Number s, U64 (&words)[2]) {
    // h is under 2p, and is at least p just when h + 5 reaches 2^130. Modulo 2^128, less p is plus 5.
    U64 excess = U64{} + 5;
#pragma GCC unroll 5
    for (unsigned i = 0; i < kLimbs; ++i) excess = (h.limb[i] + excess) >> width(i);
    excess = times_five(excess);
    words[0] = words[1] = U64{};
#pragma GCC unroll 5
    for (unsigned i = 0; i < kLimbs; ++i) {
      const unsigned at = i * kRadix;
      const U64 sum = h.limb[i] + s.limb[i] + excess;
      const U64 bits = sum & mask(i);
      excess = sum >> kRadix;
      words[at / 64] = words[at / 64] | bits << (at % 64);
      if (at < 64 && at + kRadix > 64) words[1] = words[1] | bits >> (64 - at);
    }
  }

 private:
  static constexpr unsigned kRadix = L::kMultiplierBits == 52 ? 44 : 26;
  static constexpr unsigned kTop = kLimbs - 1;

  static constexpr unsigned width(unsigned limb) {
    return limb == kTop ? 130 - kTop * kRadix : kRadix;
  }
  static constexpr uint64_t mask(unsigned limb) {
    return (uint64_t{1} << width(limb)) - 1;
  }

  [[gnu::always_inline]] static U64 times_five(U64 x) {
    return x + (x << 2);
  }

  template <unsigned from>
  [[gnu::always_inline]] static void carry_from(Number& n) {
    constexpr unsigned kTo = (from + 1) % kLimbs;
    const U64 excess = n.limb[from] >> width(from);
    n.limb[from] = n.limb[from] & mask(from);
    n.limb[kTo] = n.limb[kTo] + (kTo == 0 ? times_five(excess) : excess);
  }
};

}  // namespace axle::lanes
