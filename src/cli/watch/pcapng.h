// The blocks of a pcapng file with one interface of raw IP, in this machine's byte order.
#pragma once

#include <string>
#include <string_view>

#include "core/bytes.h"

namespace axle::watch::pcapng {

enum class Direction : uint8_t { kUnknown, kIn, kOut };

struct Frame {
  uint64_t wall_ns;
  ConstBytes headers;  // that go before `bytes`
  ConstBytes bytes;
  size_t size;  // of `bytes`, before they were cut short
  Direction direction;
  std::string_view comment;
};

void append_start(std::string& file, std::string_view interface);
void append_frame(std::string& file, const Frame& frame);
void append_losses(std::string& file, uint64_t wall_ns, uint64_t lost);

}  // namespace axle::watch::pcapng
