// The Internet checksum (RFC 1071). Sums are of words in the host's byte order, so a result is stored as it
// is.
#pragma once

#include <cstdint>
#include <cstring>

#include "core/bytes.h"

namespace axle::checksum {

// Sums can be added up, if all parts but the last have an even size.
inline uint64_t sum(ConstBytes bytes) {
  // In this form the loop has no carries, so compilers vectorize it. `whole` wraps, but only in its upper
  // half.
  uint64_t whole = 0;
  uint64_t upper = 0;
  const auto add = [&](uint64_t word) {
    whole += word;
    upper += word >> 32;
  };
  const size_t words = bytes.size() / 8;
  for (size_t i = 0; i < words; ++i) add(load<uint64_t>(bytes.data() + 8 * i));
  if (const size_t rest = bytes.size() % 8; rest != 0) {
    uint64_t last = 0;
    std::memcpy(&last, bytes.data() + 8 * words, rest);
    add(last);
  }
  return upper + (whole - (upper << 32));
}

// A field that is not in the bytes, such as a pseudo-header's length.
constexpr uint64_t of_number(size_t number) {
  return reorder<std::endian::big>(static_cast<uint16_t>(number));
}

constexpr uint16_t fold(uint64_t total) {
  total = (total & 0xffff'ffff) + (total >> 32);
  total = (total & 0xffff) + (total >> 16);
  total = (total & 0xffff) + (total >> 16);
  return static_cast<uint16_t>(total + (total >> 16));
}

// Of a sum that includes the checksum's field.
constexpr bool is_right(uint64_t total) {
  return fold(total) == 0xffff;
}

// What goes into the field, which was 0 in the sum.
constexpr uint16_t finish(uint64_t total) {
  return static_cast<uint16_t>(~fold(total));
}

// Sets the field at that offset, for a checksum that covers just these bytes.
inline void write(Bytes covered, size_t field) {
  store(&covered[field], uint16_t{0});
  store(&covered[field], finish(sum(covered)));
}

}  // namespace axle::checksum
