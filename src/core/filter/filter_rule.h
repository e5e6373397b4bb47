#pragma once

#include "core/filter/flow.h"

namespace axle {

struct PortRange {
  uint16_t first = 0;
  uint16_t last = 0xffff;

  bool contains(uint16_t port) const { return first <= port && port <= last; }
  bool is_any() const { return *this == PortRange{}; }
  auto operator<=>(const PortRange&) const = default;
};

// What a filter rule asks of a packet besides its addresses, and what it then does.
struct FilterTerms {
  uint8_t protocol = 0;  // 0 is any
  bool accepts = false;
  PortRange source_ports{};
  PortRange destination_ports{};

  bool names_ports() const { return !source_ports.is_any() || !destination_ports.is_any(); }

  bool fit(const Flow& flow) const {
    if (protocol == 0 && !names_ports()) return true;
    if (flow.sight == Flow::Sight::kObscured) return !accepts;
    if (protocol != 0 ? protocol != flow.protocol : !has_ports(flow.protocol)) return false;
    if (!names_ports()) return true;
    // The first fragment decides for all, since the others are of no use without it.
    if (flow.sight == Flow::Sight::kLaterFragment) return accepts;
    return source_ports.contains(flow.source_port) && destination_ports.contains(flow.destination_port);
  }

  auto operator<=>(const FilterTerms&) const = default;
};

// The first of these that matches a packet decides. Both prefixes are of one family.
struct FilterRule {
  IpPrefix source;
  IpPrefix destination;
  FilterTerms terms;

  // What tells it from others: all but its action and the host bits.
  FilterRule name() const {
    return {source.network(),
            destination.network(),
            {terms.protocol, false, terms.source_ports, terms.destination_ports}};
  }

  auto operator<=>(const FilterRule&) const = default;
};

}  // namespace axle
