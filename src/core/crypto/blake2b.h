// BLAKE2b's compression (RFC 7693) over a lane type, of which it needs only U64 and rotate_right.
// Instruction-set units include this, so the rules at the top of lanes/kernels.h apply.
#pragma once

#include <cstdint>

namespace axle::blake2b {

inline constexpr unsigned kBlockSize = 128;

inline constexpr uint64_t kIv[8] = {0x6a09e667f3bcc908, 0xbb67ae8584caa73b, 0x3c6ef372fe94f82b,
                                    0xa54ff53a5f1d36f1, 0x510e527fade682d1, 0x9b05688c2b3e6c1f,
                                    0x1f83d9abfb41bd6b, 0x5be0cd19137e2179};

// Each round's order of message words, a hex digit for each, from the left.
inline constexpr uint64_t kSigma[10] = {
    0x0123456789abcdef, 0xea489fd61c02b753, 0xb8c052fdae367194, 0x7931dcbe265a40f8, 0x905724afe1bc683d,
    0x2c6a0b834d75fe19, 0xc51fed4a0763928b, 0xdb7ec13950f4862a, 0x6fe9b308c2d714a5, 0xa2847615fb9e3cd0};

struct OneLane {
  using U64 = uint64_t;

  template <int bits>
  [[gnu::always_inline]] static U64 rotate_right(U64 x) {
    return x >> bits | x << (64 - bits);
  }
};

template <typename L, int first, int second, typename U64>
[[gnu::always_inline]] inline void half_mix(U64& a, U64& b, U64& c, U64& d, U64 word) {
  a = a + word + b;
  d = L::template rotate_right<first>(d ^ a);
  c = c + d;
  b = L::template rotate_right<second>(b ^ c);
}

// `length` counts the bytes hashed so far, this block's included. Unrolled and inlined, so that a caller's
// zero words and unused results cost nothing.
template <typename L, typename U64>
[[gnu::always_inline]] inline void compress(U64 (&state)[8], const U64 (&block)[16], uint64_t length,
                                            bool last) {
  U64 v[16];
#pragma GCC unroll 8
  for (unsigned i = 0; i < 8; ++i) {
    v[i] = state[i];
    v[i + 8] = U64{} + kIv[i];
  }
  v[12] = v[12] ^ length;
  if (last) v[14] = v[14] ^ UINT64_MAX;
#pragma GCC unroll 12
  for (unsigned round = 0; round < 12; ++round) {
#pragma GCC unroll 8
    for (unsigned mix = 0; mix < 8; ++mix) {
      const unsigned a = mix % 4, slant = mix / 4;  // the columns, then the diagonals
      const unsigned b = 4 + (a + slant) % 4, c = 8 + (a + 2 * slant) % 4, d = 12 + (a + 3 * slant) % 4;
      const uint64_t words = kSigma[round % 10] >> (56 - 8 * mix);
      half_mix<L, 32, 24>(v[a], v[b], v[c], v[d], block[words >> 4 & 15]);
      half_mix<L, 16, 63>(v[a], v[b], v[c], v[d], block[words & 15]);
    }
  }
#pragma GCC unroll 8
  for (unsigned i = 0; i < 8; ++i) state[i] = state[i] ^ v[i] ^ v[i + 8];
}

}  // namespace axle::blake2b
