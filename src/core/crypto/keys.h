// The key schedule: PSK -> a link key for each direction -> a session key for each epoch.
#pragma once

#include <array>
#include <cstdint>

#include "core/bytes.h"
#include "core/wire.h"

namespace axle {

// Plain bytes, so that it can live in the shared region. Whoever owns the storage wipes it.
using Key = std::array<uint8_t, 32>;

// A header's mask is the hash of this and the tag, under the link key.
inline constexpr char kMaskLabel[] = "subnetra-v1-obfs";
// A session key is the hash of this and the epoch.
inline constexpr char kSessionLabel[] = "subnetra-v1-session";

struct alignas(kCacheLine) LinkKey {
  // BLAKE2b's state after the key block, which leaves the lane kernels one compression for each hash.
  std::array<uint64_t, 8> midstate;
  Key bytes;
};

LinkKey derive_link_key(const Key& psk, PeerId sender, PeerId receiver);
Key derive_session_key(const LinkKey& link, Epoch epoch);

// Zeroes memory in a way that the compiler cannot remove.
void wipe(void* memory, size_t size);

template <typename T>
void wipe(T& secret) {
  static_assert(std::is_trivially_copyable_v<T> && !std::is_pointer_v<T>);
  wipe(&secret, sizeof secret);
}

}  // namespace axle
