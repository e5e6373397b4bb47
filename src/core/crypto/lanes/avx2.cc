// The lane type for AVX2. lane_type.h has the contract.
#include <immintrin.h>

#include "core/crypto/lanes/instantiate.h"

namespace axle::lanes {
namespace {

struct Avx2 {
  using U32 = uint32_t __attribute__((vector_size(32)));
  using U64 = uint64_t __attribute__((vector_size(32)));

  static constexpr unsigned kMaxWays = 4;
  static constexpr unsigned kMultiplierBits = 32;

  template <int bits>
  static U32 rotate_left(U32 x) {
    if constexpr (bits == 8) return U32(shuffle_bytes(U64(x), 0x06050407'02010003));
    if constexpr (bits == 16) return U32(shuffle_bytes(U64(x), 0x05040706'01000302));
    return x << bits | x >> (32 - bits);
  }

  template <int bits>
  static U64 rotate_right(U64 x) {
    if constexpr (bits == 16) return shuffle_bytes(x, 0x0100070605040302);
    if constexpr (bits == 24) return shuffle_bytes(x, 0x0201000706050403);
    if constexpr (bits == 32) return U64(_mm256_shuffle_epi32(__m256i(x), 0xb1));
    return x >> 63 | (x + x);
  }

  [[gnu::always_inline]] static void load_columns(const uint8_t* const* from, size_t at, U64 (&out)[2]) {
    const __m256i even = load_halves(from[0] + at, from[2] + at),
                  odd = load_halves(from[1] + at, from[3] + at);
    out[0] = U64(_mm256_unpacklo_epi64(even, odd));
    out[1] = U64(_mm256_unpackhi_epi64(even, odd));
  }

  [[gnu::always_inline]] static void load_columns(const uint8_t* const* from, size_t at, U32 (&out)[4]) {
    U32 rows[4];
#pragma GCC unroll 4
    for (unsigned i = 0; i < 4; ++i) rows[i] = U32(load_halves(from[i] + at, from[4 + i] + at));
    transpose_within_halves(rows, out);
  }

  [[gnu::always_inline]] static void store_blocks(const U32 (&words)[16], uint8_t* to) {
#pragma GCC unroll 2
    for (unsigned word = 0; word < 16; word += 8) {
      U32 a[4], b[4];
      transpose_within_halves(words + word, a);
      transpose_within_halves(words + word + 4, b);
#pragma GCC unroll 4
      for (unsigned i = 0; i < 4; ++i) {
        uint8_t* row = to + kChaChaBlock * i + 4 * word;
        store_vector(row, _mm256_permute2x128_si256(__m256i(a[i]), __m256i(b[i]), 0x20));
        store_vector(row + 4 * kChaChaBlock, _mm256_permute2x128_si256(__m256i(a[i]), __m256i(b[i]), 0x31));
      }
    }
  }

  [[gnu::always_inline]] static U32 look_up(const uint32_t* table, const uint8_t* indices) {
    const U32 from_first = U32(_mm256_cvtepu8_epi32(_mm_loadu_si64(indices))) - uint32_t{indices[0]};
    return U32(_mm256_permutevar8x32_epi32(load_vector<__m256i>(table + indices[0]), __m256i(from_first)));
  }

  static U64 swap_lanes(U64 x, unsigned distance) {
    return U64(_mm256_permutevar8x32_epi32(__m256i(x), __m256i(U32{0, 1, 2, 3, 4, 5, 6, 7} ^ 2 * distance)));
  }

  static U64 multiply(U64 a, U64 b) {
    return U64(_mm256_mul_epu32(__m256i(a), __m256i(b)));
  }

 private:
  // Reorders the bytes of each 64-bit lane alike.
  static U64 shuffle_bytes(U64 x, uint64_t order) {
    const uint64_t next = order + 0x0808080808080808;
    return U64(_mm256_shuffle_epi8(__m256i(x), __m256i(U64{order, next, order, next})));
  }

  [[gnu::always_inline]] static __m256i load_halves(const uint8_t* low, const uint8_t* high) {
    return _mm256_set_m128i(load_vector<__m128i>(high), load_vector<__m128i>(low));
  }

  [[gnu::always_inline]] static void transpose_within_halves(const U32* in, U32* out) {
    const __m256i ab_low = _mm256_unpacklo_epi32(__m256i(in[0]), __m256i(in[1]));
    const __m256i ab_high = _mm256_unpackhi_epi32(__m256i(in[0]), __m256i(in[1]));
    const __m256i cd_low = _mm256_unpacklo_epi32(__m256i(in[2]), __m256i(in[3]));
    const __m256i cd_high = _mm256_unpackhi_epi32(__m256i(in[2]), __m256i(in[3]));
    out[0] = U32(_mm256_unpacklo_epi64(ab_low, cd_low));
    out[1] = U32(_mm256_unpackhi_epi64(ab_low, cd_low));
    out[2] = U32(_mm256_unpacklo_epi64(ab_high, cd_high));
    out[3] = U32(_mm256_unpackhi_epi64(ab_high, cd_high));
  }
};

}  // namespace

constinit const Kernels kAvx2Kernels = instantiate<Avx2>();

}  // namespace axle::lanes
