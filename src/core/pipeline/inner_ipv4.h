// All that the pipeline reads of an inner packet, which otherwise passes unchanged.
#pragma once

#include "core/pipeline/packet.h"

namespace axle::inner_ipv4 {

inline bool fits(const Packet& packet) {
  if (packet.size < 20) return false;
  const uint8_t first = packet.data[0];
  return first >= 0x45 && first <= 0x4f && (first & 15) * 4 <= packet.size;
}

inline uint32_t source(const Packet& packet) {
  return load_be<uint32_t>(packet.data + 12);
}

inline uint32_t destination(const Packet& packet) {
  return load_be<uint32_t>(packet.data + 16);
}

}  // namespace axle::inner_ipv4
