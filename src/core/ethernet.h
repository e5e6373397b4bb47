// An Ethernet frame as a plaintext: wire::kFramePrefix, and then the frame without its checksum.
#pragma once

#include <algorithm>

#include "core/wire.h"

namespace axle::ethernet {

inline constexpr size_t kDestination = 1, kSource = 7, kType = 13;
inline constexpr size_t kPayload = 15;  // unless it has tags
inline constexpr size_t kTagSize = 4;
inline constexpr uint16_t kTypeIpv4 = 0x0800, kTypeIpv6 = 0x86dd, kTypeVlan = 0x8100, kTypeOuterVlan = 0x88a8;

// The largest plaintext of a frame with two tags.
constexpr size_t largest_for(size_t mtu) {
  return kPayload + 2 * kTagSize + mtu;
}

inline bool fits(ConstBytes plaintext) {
  return plaintext.size() >= kPayload && plaintext[0] == wire::kFramePrefix;
}

// An address as a number, in the order that it is written.
enum class Mac : uint64_t {};

inline Mac mac_at(const uint8_t* address) {
  return Mac{uint64_t{load_be<uint16_t>(address)} << 32 | load_be<uint32_t>(address + 2)};
}

constexpr bool is_one_station(Mac mac) {
  return mac != Mac{} && (static_cast<uint64_t>(mac) >> 40 & 1) == 0;
}

// Where the IP packet starts in a frame that fits, or 0 if it holds none.
inline size_t ip_offset(ConstBytes plaintext) {
  for (size_t at = kType; at + 2 <= std::min(plaintext.size(), largest_for(0)); at += kTagSize) {
    const auto type = load_be<uint16_t>(&plaintext[at]);
    if (type == kTypeIpv4 || type == kTypeIpv6) return at + 2;
    if (type != kTypeVlan && type != kTypeOuterVlan) break;
  }
  return 0;
}

}  // namespace axle::ethernet
