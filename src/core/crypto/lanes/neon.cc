// The lane type for NEON. lane_type.h has the contract.
// The guard is for clang-tidy, which reads every source file on any machine.
#ifdef __aarch64__

#include <arm_neon.h>

#include "core/crypto/lanes/instantiate.h"

namespace axle::lanes {
namespace {

struct Neon {
  using U32 = uint32x4_t;
  using U64 = uint64x2_t;

  static constexpr unsigned kMaxWays = 2;
  static constexpr unsigned kMultiplierBits = 32;

  template <int bits>
  static U32 rotate_left(U32 x) {
    if constexpr (bits == 8) return U32(shuffle_bytes(U64(x), 0x06050407'02010003));
    if constexpr (bits == 16) return U32(vrev32q_u16(uint16x8_t(x)));
    return vsriq_n_u32(x << bits, x, 32 - bits);
  }

  template <int bits>
  static U64 rotate_right(U64 x) {
    if constexpr (bits == 16) return shuffle_bytes(x, 0x0100070605040302);
    if constexpr (bits == 24) return shuffle_bytes(x, 0x0201000706050403);
    if constexpr (bits == 32) return U64(vrev64q_u32(U32(x)));
    return vsriq_n_u64(x + x, x, 63);
  }

  [[gnu::always_inline]] static void load_columns(const uint8_t* const* from, size_t at, U64 (&out)[2]) {
    const U64 first = load_vector<U64>(from[0] + at), second = load_vector<U64>(from[1] + at);
    out[0] = vzip1q_u64(first, second);
    out[1] = vzip2q_u64(first, second);
  }

  [[gnu::always_inline]] static void load_columns(const uint8_t* const* from, size_t at, U32 (&out)[4]) {
    U32 rows[4];
#pragma GCC unroll 4
    for (unsigned i = 0; i < 4; ++i) rows[i] = load_vector<U32>(from[i] + at);
    transpose(rows, out);
  }

  [[gnu::always_inline]] static void store_blocks(const U32 (&words)[16], uint8_t* to) {
#pragma GCC unroll 4
    for (unsigned word = 0; word < 16; word += 4) {
      U32 rows[4];
      transpose(words + word, rows);
#pragma GCC unroll 4
      for (unsigned i = 0; i < 4; ++i) store_vector(to + kChaChaBlock * i + 4 * word, rows[i]);
    }
  }

  [[gnu::always_inline]] static U32 look_up(const uint32_t* table, const uint8_t* indices) {
    // tbl picks bytes, so each index becomes the offsets of its word's four.
    const uint32_t from_first = load_vector<uint32_t>(indices) - indices[0] * 0x01010101U;
    const uint8x16_t starts = uint8x16_t(vdupq_n_u32(4 * from_first));
    const uint8x16_t lane_of_byte = {0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3};
    const U32 offsets = U32(vqtbl1q_u8(starts, lane_of_byte)) + 0x03020100;
    return U32(vqtbl1q_u8(load_vector<uint8x16_t>(table + indices[0]), uint8x16_t(offsets)));
  }

  // With two lanes the distance is always 1.
  static U64 swap_lanes(U64 x, unsigned /*distance*/) {
    return vextq_u64(x, x, 1);
  }

  // The compiler narrows each limb once, and fuses the product with its sum into umlal.
  static U64 multiply(U64 a, U64 b) {
    return vmull_u32(vmovn_u64(a), vmovn_u64(b));
  }

 private:
  // Reorders the bytes of each 64-bit lane alike.
  static U64 shuffle_bytes(U64 x, uint64_t order) {
    return U64(vqtbl1q_u8(uint8x16_t(x), uint8x16_t(U64{order, order + 0x0808080808080808})));
  }

  [[gnu::always_inline]] static void transpose(const U32* in, U32* out) {
    const U64 ab_low = U64(vzip1q_u32(in[0], in[1])), ab_high = U64(vzip2q_u32(in[0], in[1]));
    const U64 cd_low = U64(vzip1q_u32(in[2], in[3])), cd_high = U64(vzip2q_u32(in[2], in[3]));
    out[0] = U32(vzip1q_u64(ab_low, cd_low));
    out[1] = U32(vzip2q_u64(ab_low, cd_low));
    out[2] = U32(vzip1q_u64(ab_high, cd_high));
    out[3] = U32(vzip2q_u64(ab_high, cd_high));
  }
};

}  // namespace

// Not doubled: two ChaCha20 or BLAKE2b states alone fill all 32 registers, and NEON has no memory operands to
// make the spills cheap.
constinit const Kernels kNeonKernels = instantiate<Neon, Neon>();

}  // namespace axle::lanes

#endif
