// What the lane cipher and the kernels for one instruction set pass to each other.
//
// The linker keeps one copy of each inline function, and could pick one compiled for AVX for the whole
// program. So the units that have their own -m flags emit no shared function: their lane type is in an
// unnamed namespace, all else is a template over it or always inlined, and they call nothing in the C++
// library. Hence the C arrays. The crypto-symbols test enforces this.
#pragma once

#include <algorithm>
#include <cstdint>

#include "core/crypto/cipher.h"

namespace axle::lanes {

inline constexpr unsigned kChaChaBlock = 64;
inline constexpr unsigned kPolyBlock = 16;
inline constexpr unsigned kMaxTextBlocks = (UINT16_MAX + 1) / kChaChaBlock;

// The most 32-bit lanes that a kernel runs at once.
inline constexpr unsigned kMaxLanes = 32;

// Blocks of key stream made at a time.
inline constexpr unsigned kWindow = 64;

// The burst's key stream is a sequence of blocks, cut into runs of one key and nonce: first block 0 of each
// packet, which keys its Poly1305, then each packet's blocks from 1 on.
struct Runs {
  static constexpr unsigned kCapacity = 2 * kMaxBurst + kMaxLanes;

  uint32_t key[8][kCapacity];
  uint32_t nonce[2][kCapacity];
  uint32_t counter_offset[kCapacity];  // a block's counter, less its place in the sequence
  uint8_t of_block[kMaxBurst * (1 + kMaxTextBlocks) + 2 * kMaxLanes];
};

struct alignas(kCacheLine) Burst {
  // After the last packet come copies of it, for a vector's spare lanes.
  static constexpr unsigned kSpare = kMaxLanes / 2;
  static constexpr unsigned kCapacity = kMaxBurst + kSpare;

  // Call it once the packets are in place.
  void set_count(unsigned packets) {
    count = packets;
    std::fill_n(text + count, kSpare, text[count - 1]);
    std::fill_n(size + count, kSpare, size[count - 1]);
    std::fill_n(key + count, kSpare, key[count - 1]);
  }

  // Longest first. Any order gives the right result if the empty packets come last.
  uint8_t* text[kCapacity];  // followed by room for a tag
  uint64_t size[kCapacity];
  const uint8_t* key[kCapacity];
  uint64_t sequence[kCapacity];
  uint64_t tag[2][kCapacity];

  // The start of the key stream, which stays until the burst ends. Block i begins with packet i's r and s,
  // and Poly1305 uses the rest of it as scratch.
  uint8_t head[kCapacity][kChaChaBlock];
  uint8_t window[kWindow][kChaChaBlock];
  Runs runs;
  unsigned count;
  unsigned blocks;
  unsigned blocks_made;
};

struct Kernels {
  // Plans the key stream and fills `head`. The burst must not be empty.
  void (*start)(Burst& burst);
  // XORs the key stream into the texts, once after start(). Bit i of `skipped` spares packet i.
  void (*crypt)(Burst& burst, uint64_t skipped);
  // Computes each packet's `tag` from its text and `head`.
  void (*authenticate)(Burst& burst);
  void (*mask)(MaskJob* jobs, unsigned count);
  // Each `tag` is the rest of the session label from byte 16 on, the epoch, and zeros. `pad` gets the key.
  void (*derive)(MaskJob* jobs, unsigned count);
};

extern const Kernels kAvx2Kernels;
extern const Kernels kAvx512Kernels;
extern const Kernels kNeonKernels;

}  // namespace axle::lanes
