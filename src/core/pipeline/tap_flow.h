#pragma once

#include "core/ethernet.h"
#include "core/filter/flow.h"
#include "core/pipeline/inner_ip.h"
#include "core/region/tap_block.h"

namespace axle::tap_flow {

// Of an IP packet, also of one in a frame.
inline std::optional<Flow> of_plaintext(ConstBytes plaintext) {
  if (ethernet::fits(plaintext)) plaintext = plaintext.subspan(ethernet::ip_offset(plaintext));
  if (!inner_ipv4::fits(plaintext) && !inner_ipv6::fits(plaintext)) return std::nullopt;
  return Flow::of(plaintext);
}

inline Flow of_datagram(const Endpoint& from, const Endpoint& to) {
  return {.protocol = udp::kProtocol,
          .source_port = from.port,
          .destination_port = to.port,
          .source = from.address,
          .destination = to.address};
}

inline bool passes(const std::optional<Flow>& flow, const TapFilter& filter) {
  if (!flow)
    return !filter.source && !filter.destination && !filter.host && filter.protocol == 0 && filter.port == 0;
  const auto holds = [](const std::optional<IpPrefix>& prefix, const IpAddress& address) {
    return !prefix || prefix->contains(address);
  };
  const bool is_icmp_too = filter.protocol == ipv4::kIcmp && flow->protocol == ipv6::kIcmp;
  return holds(filter.source, flow->source) && holds(filter.destination, flow->destination) &&
         (holds(filter.host, flow->source) || holds(filter.host, flow->destination)) &&
         (filter.protocol == 0 || filter.protocol == flow->protocol || is_icmp_too) &&
         (filter.port == 0 || filter.port == flow->source_port || filter.port == flow->destination_port);
}

}  // namespace axle::tap_flow
