#pragma once

#include <cstdint>

#include "core/bytes.h"

namespace axle {

// Asks for a cache line that is about to be written. One that another core holds then crosses once, not
// twice.
inline void prefetch_for_writing(const void* address) {
#if defined(__x86_64__)
  // The builtin falls back to a read unless the whole file is built for newer CPUs. Older ones ignore this.
  asm volatile("prefetchw (%0)" : : "r"(address));
#else
  __builtin_prefetch(address, 1);
#endif
}

inline void prefetch_for_writing(const uint8_t* start, size_t size) {
  const uint8_t* end = start + size;
  for (const uint8_t* line = start - reinterpret_cast<uintptr_t>(start) % kCacheLine; line < end;
       line += kCacheLine) {
    prefetch_for_writing(line);
  }
}

}  // namespace axle
