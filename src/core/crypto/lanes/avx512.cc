// The lane type for AVX-512 with IFMA. lane_type.h has the contract.
#include <immintrin.h>

#include "core/crypto/lanes/instantiate.h"

namespace axle::lanes {
namespace {

struct Avx512 {
  using U32 = uint32_t __attribute__((vector_size(64)));
  using U64 = uint64_t __attribute__((vector_size(64)));

  static constexpr unsigned kMaxWays = 8;
  static constexpr unsigned kMultiplierBits = 52;

  template <int bits>
  static U32 rotate_left(U32 x) {
    return U32(_mm512_rol_epi32(__m512i(x), bits));
  }

  template <int bits>
  static U64 rotate_right(U64 x) {
    if constexpr (bits == 32) return U64(_mm512_shuffle_epi32(__m512i(x), _MM_PERM_CDAB));
    return U64(_mm512_ror_epi64(__m512i(x), bits));
  }

  [[gnu::always_inline]] static void load_columns(const uint8_t* const* from, size_t at, U64 (&out)[2]) {
    const __m512i even = load_quarters(from, 2, at), odd = load_quarters(from + 1, 2, at);
    out[0] = U64(_mm512_unpacklo_epi64(even, odd));
    out[1] = U64(_mm512_unpackhi_epi64(even, odd));
  }

  [[gnu::always_inline]] static void load_columns(const uint8_t* const* from, size_t at, U32 (&out)[4]) {
    U32 rows[4];
#pragma GCC unroll 4
    for (unsigned i = 0; i < 4; ++i) rows[i] = U32(load_quarters(from + i, 4, at));
    transpose_within_quarters(rows, out);
  }

  [[gnu::always_inline]] static void store_blocks(const U32 (&words)[16], uint8_t* to) {
    U32 rows[16];
#pragma GCC unroll 4
    for (unsigned i = 0; i < 16; i += 4) transpose_within_quarters(words + i, rows + i);
#pragma GCC unroll 4
    for (unsigned i = 0; i < 4; ++i) {
      const __m512i ab_low = _mm512_shuffle_i32x4(__m512i(rows[i]), __m512i(rows[4 + i]), 0x44);
      const __m512i ab_high = _mm512_shuffle_i32x4(__m512i(rows[i]), __m512i(rows[4 + i]), 0xee);
      const __m512i cd_low = _mm512_shuffle_i32x4(__m512i(rows[8 + i]), __m512i(rows[12 + i]), 0x44);
      const __m512i cd_high = _mm512_shuffle_i32x4(__m512i(rows[8 + i]), __m512i(rows[12 + i]), 0xee);
      _mm512_storeu_si512(to + kChaChaBlock * i, _mm512_shuffle_i32x4(ab_low, cd_low, 0x88));
      _mm512_storeu_si512(to + kChaChaBlock * (4 + i), _mm512_shuffle_i32x4(ab_low, cd_low, 0xdd));
      _mm512_storeu_si512(to + kChaChaBlock * (8 + i), _mm512_shuffle_i32x4(ab_high, cd_high, 0x88));
      _mm512_storeu_si512(to + kChaChaBlock * (12 + i), _mm512_shuffle_i32x4(ab_high, cd_high, 0xdd));
    }
  }

  [[gnu::always_inline]] static U32 look_up(const uint32_t* table, const uint8_t* indices) {
    const U32 from_first = U32(_mm512_cvtepu8_epi32(load_vector<__m128i>(indices))) - uint32_t{indices[0]};
    return U32(_mm512_permutexvar_epi32(__m512i(from_first), _mm512_loadu_si512(table + indices[0])));
  }

  static U64 swap_lanes(U64 x, unsigned distance) {
    return U64(_mm512_permutexvar_epi64(__m512i(U64{0, 1, 2, 3, 4, 5, 6, 7} ^ distance), __m512i(x)));
  }

  static U64 add_low_product(U64 sum, U64 a, U64 b) {
    return U64(_mm512_madd52lo_epu64(__m512i(sum), __m512i(a), __m512i(b)));
  }

  static U64 add_high_product(U64 sum, U64 a, U64 b) {
    return U64(_mm512_madd52hi_epu64(__m512i(sum), __m512i(a), __m512i(b)));
  }

 private:
  [[gnu::always_inline]] static __m512i load_quarters(const uint8_t* const* from, unsigned stride,
                                                      size_t at) {
    __m512i all = _mm512_castsi128_si512(load_vector<__m128i>(from[0] + at));
    all = _mm512_inserti32x4(all, load_vector<__m128i>(from[stride] + at), 1);
    all = _mm512_inserti32x4(all, load_vector<__m128i>(from[2 * stride] + at), 2);
    return _mm512_inserti32x4(all, load_vector<__m128i>(from[3 * stride] + at), 3);
  }

  [[gnu::always_inline]] static void transpose_within_quarters(const U32* in, U32* out) {
    const __m512i ab_low = _mm512_unpacklo_epi32(__m512i(in[0]), __m512i(in[1]));
    const __m512i ab_high = _mm512_unpackhi_epi32(__m512i(in[0]), __m512i(in[1]));
    const __m512i cd_low = _mm512_unpacklo_epi32(__m512i(in[2]), __m512i(in[3]));
    const __m512i cd_high = _mm512_unpackhi_epi32(__m512i(in[2]), __m512i(in[3]));
    out[0] = U32(_mm512_unpacklo_epi64(ab_low, cd_low));
    out[1] = U32(_mm512_unpackhi_epi64(ab_low, cd_low));
    out[2] = U32(_mm512_unpacklo_epi64(ab_high, cd_high));
    out[3] = U32(_mm512_unpackhi_epi64(ab_high, cd_high));
  }
};

}  // namespace

constinit const Kernels kAvx512Kernels = instantiate<Avx512>();

}  // namespace axle::lanes
