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

template <typename L>
[[gnu::always_inline]] inline void mix(typename L::U64& a, typename L::U64& b, typename L::U64& c,
                                       typename L::U64& d, typename L::U64 x, typename L::U64 y) {
  a += x + b;
  d = L::template rotate_right<32>(d ^ a);
  c += d;
  b = L::template rotate_right<24>(b ^ c);
  a += y + b;
  d = L::template rotate_right<16>(d ^ a);
  c += d;
  b = L::template rotate_right<63>(b ^ c);
}

// `length` counts the bytes hashed so far, this block's included.
template <typename L>
void compress(typename L::U64 (&state)[8], const typename L::U64 (&block)[16], uint64_t length, bool last) {
  typename L::U64 v[16];
  for (unsigned i = 0; i < 8; ++i) {
    v[i] = state[i];
    v[i + 8] = typename L::U64{} + kIv[i];
  }
  v[12] ^= length;
  if (last) v[14] = ~v[14];
  for (unsigned round = 0; round < 12; ++round) {
    const auto word = [&](unsigned i) { return block[kSigma[round % 10] >> (60 - 4 * i) & 15]; };
    for (unsigned i = 0; i < 4; ++i)
      mix<L>(v[i], v[4 + i], v[8 + i], v[12 + i], word(2 * i), word(2 * i + 1));
    for (unsigned i = 0; i < 4; ++i) {
      mix<L>(v[i], v[4 + (i + 1) % 4], v[8 + (i + 2) % 4], v[12 + (i + 3) % 4], word(8 + 2 * i),
             word(9 + 2 * i));
    }
  }
  for (unsigned i = 0; i < 8; ++i) state[i] ^= v[i] ^ v[i + 8];
}

}  // namespace axle::blake2b
