// Reads pcap and pcapng in either byte order, or else lines of hex. It never seeks, so a pipe will do.
#pragma once

#include <functional>
#include <optional>
#include <string_view>
#include <vector>

#include "core/bytes.h"

namespace axle::diagnose {

struct Frame {
  static constexpr uint32_t kFromHex = UINT32_MAX;

  uint32_t link_type;  // as in pcap, or kFromHex
  ConstBytes bytes;    // as far as they were captured
};

// Fills the start of the buffer and returns how much. 0 is the end.
using ByteSource = std::function<size_t(Bytes)>;

// Throws Error at the first damage, once the frames before it were visited.
void read_capture(const ByteSource& source, const std::function<void(const Frame&)>& visit);

// Skips white space, colons, commas and "0x". Empty if anything else is there, or half a byte.
std::optional<std::vector<uint8_t>> parse_hex(std::string_view text);

}  // namespace axle::diagnose
