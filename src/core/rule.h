#pragma once

#include "core/address.h"
#include "core/wire.h"

namespace axle {

enum class Action : uint8_t { kDrop, kForward };

// Among the rules that match a packet, the longest destination wins, then the longest source. Both
// prefixes are of one family.
struct Rule {
  IpPrefix source;
  IpPrefix destination;
  Action action = Action::kDrop;
  PeerId target = kLocalTarget;

  bool operator==(const Rule&) const = default;
};

}  // namespace axle
