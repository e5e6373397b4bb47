#pragma once

#include "core/address.h"
#include "core/wire.h"

namespace axle {

enum class Action : uint8_t { kDrop, kForward };

// Among the rules that match a packet, the longest destination wins, then the longest source.
struct Rule {
  Ipv4Prefix source;
  Ipv4Prefix destination;
  Action action = Action::kDrop;
  PeerId target = kLocalTarget;

  bool operator==(const Rule&) const = default;
};

}  // namespace axle
