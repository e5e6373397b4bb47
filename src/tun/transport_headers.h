#pragma once

#include <optional>

#include "core/checksum.h"
#include "core/ip_layout.h"

namespace axle {

// The shape of a TCP or UDP packet over IPv4 or IPv6, which the segments of one large packet share.
struct TransportHeaders {
  static constexpr size_t kLargest = 256;

  // Empty unless the headers fit the packet.
  static std::optional<TransportHeaders> at(ConstBytes packet, uint8_t protocol, size_t start) {
    const bool is_tcp = protocol == tcp::kProtocol;
    const size_t least = is_tcp ? tcp::kSize : udp::kSize;
    if (start + least > packet.size()) return std::nullopt;
    const int version = packet[0] >> 4;
    const bool has_ip_header = version == 4 ? start >= ipv4::kSize : version == 6 && start >= ipv6::kSize;
    const size_t end = start + (is_tcp ? tcp::header_size(&packet[start]) : udp::kSize);
    if (!has_ip_header || end < start + least || end > packet.size() || end > kLargest) return std::nullopt;
    return TransportHeaders{version == 6, protocol, static_cast<uint16_t>(start), static_cast<uint16_t>(end)};
  }

  bool is_tcp() const { return protocol == tcp::kProtocol; }
  size_t checksum_offset() const { return is_tcp() ? tcp::kChecksum : udp::kChecksum; }

  ConstBytes addresses(const uint8_t* packet) const {
    return is_ipv6 ? ConstBytes(packet + ipv6::kSource, 32) : ConstBytes(packet + ipv4::kSource, 8);
  }
  uint64_t pseudo_header_sum(const uint8_t* packet, size_t packet_size) const {
    return checksum::sum(addresses(packet)) + checksum::of_number(protocol) +
           checksum::of_number(packet_size - start);
  }

  // Also sets the IPv4 header's checksum, so this comes after other changes to that header.
  void write_lengths(uint8_t* packet, size_t packet_size) const {
    if (is_ipv6) {
      store_be(packet + ipv6::kLength, static_cast<uint16_t>(packet_size - ipv6::kSize));
    } else {
      store_be(packet + ipv4::kLength, static_cast<uint16_t>(packet_size));
      checksum::write({packet, start}, ipv4::kChecksum);
    }
    if (!is_tcp()) store_be(packet + start + udp::kLength, static_cast<uint16_t>(packet_size - start));
  }

  bool operator==(const TransportHeaders&) const = default;

  bool is_ipv6 = false;
  uint8_t protocol = 0;
  uint16_t start = 0;  // of the TCP or UDP header
  uint16_t end = 0;    // where the payload starts
};

}  // namespace axle
