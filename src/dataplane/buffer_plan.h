#pragma once

#include <rte_mbuf.h>

#include "core/region/engine_block.h"

namespace axle {

// For each ring, unless the device allows fewer. AF_XDP's fill and completion rings have this size whatever
// we ask for.
inline constexpr uint16_t kDescriptors = 2048;
inline constexpr unsigned kPoolCache = 256;
// What a pool adds to each buffer, at most.
inline constexpr size_t kBufferOverhead = sizeof(rte_mbuf) + 3 * kCacheLine;

// How many queues to ask a device for. It may allow fewer.
unsigned wanted_queues(const PortSetup& setup, unsigned worker_count);

// In bytes, at most.
struct MemorySize {
  size_t total;  // of all pools and rings
  std::array<size_t, kMaxPorts> pools;
};

// How the buffers are dimensioned. It is the same for all ports, since a packet leaves in the buffer that it
// came in.
struct BufferPlan {
  static BufferPlan make(const EngineSetup& setup, unsigned worker_count, size_t max_inner_size);

  unsigned buffers_for(unsigned queues) const;

  unsigned worker_count;
  unsigned all_queues;  // of all ports
  uint16_t data_room;
  MemorySize memory_size;
};

}  // namespace axle
