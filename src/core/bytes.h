// Byte spans, and unaligned loads and stores in a stated byte order.
#pragma once

#include <bit>
#include <concepts>
#include <cstdint>
#include <cstring>
#include <span>

namespace axle {

using Bytes = std::span<uint8_t>;
using ConstBytes = std::span<const uint8_t>;

inline constexpr size_t kCacheLine = 64;

// Converts between the host's byte order and `order`, in either direction.
template <std::endian order, std::unsigned_integral T>
constexpr T reorder(T value) {
  if constexpr (order == std::endian::native || sizeof(T) == 1) {
    return value;
  } else if constexpr (sizeof(T) == 2) {
    return __builtin_bswap16(value);
  } else if constexpr (sizeof(T) == 4) {
    return __builtin_bswap32(value);
  } else {
    return __builtin_bswap64(value);
  }
}

template <typename T>
T load(const uint8_t* from) {
  T value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

template <typename T>
void store(uint8_t* to, const T& value) {
  std::memcpy(to, &value, sizeof value);
}

template <std::unsigned_integral T>
T load_le(const uint8_t* from) {
  return reorder<std::endian::little>(load<T>(from));
}

template <std::unsigned_integral T>
T load_be(const uint8_t* from) {
  return reorder<std::endian::big>(load<T>(from));
}

template <std::unsigned_integral T>
void store_le(uint8_t* to, T value) {
  store(to, reorder<std::endian::little>(value));
}

template <std::unsigned_integral T>
void store_be(uint8_t* to, T value) {
  store(to, reorder<std::endian::big>(value));
}

}  // namespace axle
