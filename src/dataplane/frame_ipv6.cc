#include "dataplane/frame_ipv6.h"

#include "core/header_chain.h"

namespace axle::frame {
namespace {

IpAddress address_at(ConstBytes packet, size_t offset) {
  return IpAddress::read(Family::kIpv6, &packet[offset]);
}

bool is_stations(const Station& station, const IpAddress& address) {
  return station.is_shared ||
         std::ranges::find(station.ipv6_addresses, address) != station.ipv6_addresses.end();
}

// Without a frame's padding. Empty if it is cut short.
template <typename Span>
Span exact_packet(Span packet) {
  if (packet.size() < ipv6::kSize || packet[0] >> 4 != 6) return {};
  const size_t size = ipv6::kSize + load_be<uint16_t>(&packet[ipv6::kLength]);
  return size <= packet.size() ? packet.first(size) : Span();
}

}  // namespace

Kind parse_ipv6(const Station& station, Bytes packet, WidePayload& payload) {
  packet = exact_packet(packet);
  if (packet.empty()) return Kind::kMalformed;
  const IpAddress source = address_at(packet, ipv6::kSource);
  const IpAddress destination = address_at(packet, ipv6::kDestination);
  if (!is_stations(station, destination)) return Kind::kKernel;
  // A mapped address would pass for one of IPv4 from here on.
  if (source.is_v4() || destination.is_v4()) return Kind::kMalformed;

  payload = {packet.subspan(ipv6::kSize), source, destination};
  if (packet[ipv6::kNextHeader] == kProtocolUdp) [[likely]]
    return Kind::kTunnel;
  const std::optional<HeaderChain> chain = HeaderChain::of(packet);
  if (!chain) return Kind::kMalformed;
  if (chain->protocol != kProtocolUdp || chain->needs_kernel) return Kind::kKernel;
  payload = {packet.subspan(chain->end), source, destination, chain->id, chain->offset,
             chain->more_fragments};
  // A fragment that is the whole datagram has nothing to do with others of its id (RFC 6946).
  if (payload.offset == 0 && !payload.more_fragments) return Kind::kTunnel;
  // With further headers inside, the later pieces do not say that they are UDP, and have gone to the kernel.
  return chain->end == chain->fragment + kFragmentHeaderSize ? Kind::kFragment : Kind::kKernel;
}

bool has_valid_udp_checksum(const WidePayload& whole) {
  const ConstBytes datagram = whole.bytes.first(load_be<uint16_t>(&whole.bytes[udp::kLength]));
  const auto field = load<uint16_t>(&datagram[udp::kChecksum]);
  const uint64_t pseudo = pseudo_header_sum(whole.source, whole.destination, kProtocolUdp, datagram.size());
  // A sender on this machine, behind a veth or a hypervisor's bridge, leaves the rest of the sum to a NIC
  // that the frame never meets.
  return field != 0 &&
         (field == checksum::fold(pseudo) || checksum::is_right(pseudo + checksum::sum(datagram)));
}

std::optional<TooBig> TooBig::parse(const Station& station, ConstBytes packet) {
  constexpr uint8_t kType = 2;
  constexpr size_t kIcmpSize = 8;
  packet = exact_packet(packet);
  if (packet.size() < 2 * ipv6::kSize + kIcmpSize || packet[ipv6::kNextHeader] != ipv6::kIcmp ||
      packet[ipv6::kSize] != kType)
    return std::nullopt;
  const IpAddress own = address_at(packet, ipv6::kDestination);
  const ConstBytes message = packet.subspan(ipv6::kSize);
  const ConstBytes quote = message.subspan(kIcmpSize);
  const std::optional<HeaderChain> chain = HeaderChain::of(quote);
  if (!is_stations(station, own) || address_at(quote, ipv6::kSource) != own || !chain ||
      chain->protocol != kProtocolUdp || chain->offset != 0 || quote.size() < chain->end + kUdpSize ||
      std::ranges::count(station.listen_ports, load_be<uint16_t>(&quote[chain->end])) == 0)
    return std::nullopt;

  const TooBig report{{address_at(quote, ipv6::kDestination), load_be<uint16_t>(&quote[chain->end + 2])},
                      load_be<uint32_t>(&message[4])};
  const uint64_t pseudo =
      pseudo_header_sum(address_at(packet, ipv6::kSource), own, ipv6::kIcmp, message.size());
  if (report.remote.address.is_v4() || !checksum::is_right(pseudo + checksum::sum(message)))
    return std::nullopt;
  return report;
}

}  // namespace axle::frame
