// What the tap tells of one packet. The reader gets it as it is, so a change needs a new layout version.
#pragma once

#include <optional>

#include "core/filter/filter_rule.h"
#include "core/pipeline/packet.h"

namespace axle {

enum class Stage : uint8_t { kIdentify, kOpen, kAdmit, kSwitch, kFilter, kRoute, kDeliver, kSeal, kSend };

struct TapRecord {
  enum class Kind : uint8_t {
    kInner,     // the end of an inner packet, whose bytes follow
    kDatagram,  // the end of a keepalive, or of a datagram that failed; no bytes follow
    kReceived,  // a datagram, whose bytes follow
    kSent,
    kLost,  // from the control process: `lost` records found no room
    kEnd,   // from the control process: all was sent
  };

  uint64_t wall_ns = 0;
  uint64_t lost = 0;
  Path arrival{};  // each of these two is unset if the packet did not pass there
  Path departure{};
  uint16_t size = 0;
  uint16_t copied = 0;  // the bytes that follow
  PeerId sender{};      // 0 if it is this node, or not known
  PeerId target{};
  Kind kind = Kind::kInner;
  Origin origin = Origin::kPeer;
  Stage stage = Stage::kIdentify;  // the last that it reached
  uint8_t worker = 0;
  std::optional<Counter> drop{};
  std::optional<Counter> cause{};
  bool is_filtered = false;      // it was held against the filters
  uint16_t filter_position = 0;  // of the first that matched, from 1
  FilterRule filter{};
};

}  // namespace axle
