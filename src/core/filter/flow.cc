#include "core/filter/flow.h"

#include <algorithm>

#include "core/ip_layout.h"

namespace axle {
namespace {

using enum Flow::Sight;

bool may_hold_source_route(ConstBytes options) {
  constexpr uint8_t kEnd = 0, kPadding = 1, kLooseRoute = 131, kStrictRoute = 137;
  while (!options.empty() && options[0] != kEnd) {
    if (options[0] == kLooseRoute || options[0] == kStrictRoute) return true;
    const size_t size = options[0] == kPadding ? 1 : options.size() > 1 && options[1] > 1 ? options[1] : 0;
    if (size == 0 || size > options.size()) return true;
    options = options.subspan(size);
  }
  return false;
}

Flow::Sight skip_ipv4_header(ConstBytes packet, Flow& flow) {
  flow.protocol = packet[ipv4::kProtocol];
  flow.transport = static_cast<uint16_t>(ipv4::header_size(packet.data()));
  if (may_hold_source_route(packet.first(flow.transport).subspan(ipv4::kSize))) return kObscured;
  return (load_be<uint16_t>(&packet[ipv4::kFragment]) & ipv4::kOffsetMask) != 0 ? kLaterFragment : kClear;
}

Flow::Sight skip_ipv6_headers(ConstBytes packet, Flow& flow) {
  constexpr size_t kMostHeaders = 8, kLeastSize = 8, kSegmentsLeft = 3;
  flow.protocol = packet[ipv6::kNextHeader];
  size_t at = ipv6::kSize;
  bool is_fragment = false;
  for (size_t count = 0; ipv6::is_extension(flow.protocol); ++count) {
    if (is_fragment || count == kMostHeaders || at + kLeastSize > packet.size()) return kObscured;
    const uint8_t* header = &packet[at];
    if (flow.protocol == ipv6::kRouting && header[kSegmentsLeft] != 0) return kObscured;
    is_fragment = flow.protocol == ipv6::kFragment;
    flow.protocol = header[0];
    if (is_fragment && load_be<uint16_t>(header + 2) >> 3 != 0) return kLaterFragment;
    at += is_fragment ? kLeastSize : kLeastSize * (header[1] + 1);
  }
  flow.transport = static_cast<uint16_t>(at);
  return kClear;
}

}  // namespace

Flow Flow::of(ConstBytes packet) {
  Flow flow;
  const bool is_v4 = packet[0] >> 4 == 4;
  flow.family = is_v4 ? Family::kIpv4 : Family::kIpv6;
  flow.source = IpAddress::read(flow.family, &packet[is_v4 ? ipv4::kSource : ipv6::kSource]);
  flow.destination = IpAddress::read(flow.family, &packet[is_v4 ? ipv4::kDestination : ipv6::kDestination]);
  // The receiver cuts off what lies past the length in the header.
  const size_t size =
      std::min(packet.size(), is_v4 ? size_t{load_be<uint16_t>(&packet[ipv4::kLength])}
                                    : ipv6::kSize + load_be<uint16_t>(&packet[ipv6::kLength]));
  flow.sight = is_v4 ? skip_ipv4_header(packet, flow) : skip_ipv6_headers(packet.first(size), flow);
  if (flow.sight != kClear) return flow;

  // Later fragments start at a multiple of 8, so none reaches back into the ports.
  if (flow.transport + (has_ports(flow.protocol) ? udp::kSize : 0) > size) {
    flow.sight = kObscured;
  } else if (has_ports(flow.protocol)) {
    flow.source_port = load_be<uint16_t>(&packet[flow.transport]);
    flow.destination_port = load_be<uint16_t>(&packet[flow.transport + 2]);
  }
  return flow;
}

}  // namespace axle
