#include "tun/coalescer.h"

#include <algorithm>

namespace axle {
namespace {

bool same(const uint8_t* first, const uint8_t* second, size_t from, size_t to) {
  return std::memcmp(first + from, second + from, to - from) == 0;
}

// Empty for all that is not a whole TCP or UDP packet with a plain IP header.
std::optional<TransportHeaders> headers_of(ConstBytes packet) {
  uint8_t protocol = 0;
  size_t start = ipv4::kSize;
  if (packet.size() >= ipv4::kSize && packet[0] == 0x45) {
    if (load_be<uint16_t>(&packet[ipv4::kLength]) != packet.size() ||
        (load_be<uint16_t>(&packet[ipv4::kFragment]) & ~ipv4::kDontFragment) != 0) {
      return std::nullopt;
    }
    protocol = packet[ipv4::kProtocol];
  } else if (packet.size() >= ipv6::kSize && packet[0] >> 4 == 6) {
    if (load_be<uint16_t>(&packet[ipv6::kLength]) + ipv6::kSize != packet.size()) return std::nullopt;
    protocol = packet[ipv6::kNextHeader];
    start = ipv6::kSize;
  }
  if (protocol != tcp::kProtocol && protocol != udp::kProtocol) return std::nullopt;
  return TransportHeaders::at(packet, protocol, start);
}

bool can_be_in_a_train(ConstBytes packet, const TransportHeaders& headers, Coalescer::Protocols protocols) {
  const uint8_t* transport = &packet[headers.start];
  if (packet.size() == headers.end) return false;
  if (headers.is_tcp())
    return protocols.tcp && (transport[tcp::kFlags] & ~(tcp::kPsh | tcp::kEce)) == tcp::kAck;
  return protocols.udp && load<uint16_t>(transport + udp::kChecksum) != 0 &&
         load_be<uint16_t>(transport + udp::kLength) == packet.size() - headers.start;
}

bool is_pushed(ConstBytes packet, const TransportHeaders& headers) {
  return headers.is_tcp() && (packet[headers.start + tcp::kFlags] & tcp::kPsh) != 0;
}

bool has_right_checksums(ConstBytes packet, const TransportHeaders& headers) {
  return (headers.is_ipv6 || checksum::is_right(checksum::sum(packet.first(ipv4::kSize)))) &&
         checksum::is_right(headers.pseudo_header_sum(packet.data(), packet.size()) +
                            checksum::sum(packet.subspan(headers.start)));
}

// They are of one flow and have one shape.
bool follows(ConstBytes previous, const uint8_t* next, const TransportHeaders& headers) {
  const uint8_t* last = previous.data();
  if (headers.is_ipv6) {
    if (!same(last, next, 0, ipv6::kLength) || !same(last, next, ipv6::kNextHeader, ipv6::kSource))
      return false;
  } else if (!same(last, next, 0, ipv4::kLength) || !same(last, next, ipv4::kFragment, ipv4::kChecksum) ||
             load_be<uint16_t>(next + ipv4::kId) !=
                 static_cast<uint16_t>(load_be<uint16_t>(last + ipv4::kId) + 1)) {
    return false;
  }
  if (!headers.is_tcp()) return true;

  last += headers.start;
  next += headers.start;
  const auto sent = static_cast<uint32_t>(previous.size() - headers.end);
  return load_be<uint32_t>(next + tcp::kSequence) == load_be<uint32_t>(last + tcp::kSequence) + sent &&
         same(last, next, tcp::kAcknowledgement, tcp::kFlags) &&
         (next[tcp::kFlags] & ~tcp::kPsh) == last[tcp::kFlags] &&
         same(last, next, tcp::kWindow, tcp::kChecksum) &&
         same(last, next, tcp::kUrgentPointer, headers.end - headers.start);
}

}  // namespace

std::span<const Coalescer::Train> Coalescer::sort(std::span<const Packet> packets, Protocols protocols) {
  packets_ = packets;
  train_count_ = 0;
  for (uint8_t index = 0, count = static_cast<uint8_t>(packets.size()); index < count; ++index) {
    const ConstBytes packet = packets[index].bytes();
    const std::optional<TransportHeaders> headers = headers_of(packet);
    const bool is_fit = headers && can_be_in_a_train(packet, *headers, protocols);
    Train* train = is_fit ? last_of_flow(packet, *headers) : nullptr;
    if (train != nullptr && train->headers == *headers && join(*train, packet)) {
      next_[train->last] = index;
      train->last = index;
    } else {
      trains_[train_count_++] = {
          headers.value_or(TransportHeaders{}),  static_cast<uint32_t>(packet.size()), index, index, 1,
          is_fit && !is_pushed(packet, *headers)};
    }
  }
  return {trains_.data(), train_count_};
}

// It looks back only so far, which at worst starts a new train.
Coalescer::Train* Coalescer::last_of_flow(ConstBytes packet, const TransportHeaders& headers) {
  constexpr size_t kMostLookedAt = 16;
  constexpr size_t kPortsSize = 4;
  const size_t addresses = headers.is_ipv6 ? ipv6::kSource : ipv4::kSource;
  for (size_t back = 1; back <= std::min(train_count_, kMostLookedAt); ++back) {
    Train& train = trains_[train_count_ - back];
    // A fragment, say, which may be of this flow.
    if (train.headers.protocol == 0) return nullptr;
    if (train.headers.protocol == headers.protocol && train.headers.is_ipv6 == headers.is_ipv6 &&
        same(packets_[train.first].data, packet.data(), addresses, headers.start + kPortsSize)) {
      return &train;
    }
  }
  return nullptr;
}

bool Coalescer::join(Train& train, ConstBytes packet) {
  const ConstBytes first = packets_[train.first].bytes();
  const size_t size = train.size + packet.size() - train.headers.end;
  // The first is checked only now, since the kernel does that for one that stays alone.
  if (!train.is_open || packet.size() > first.size() || size > kLargestPacket ||
      !follows(packets_[train.last].bytes(), packet.data(), train.headers) ||
      (train.count == 1 && !has_right_checksums(first, train.headers)) ||
      !has_right_checksums(packet, train.headers)) {
    return false;
  }
  train.size = static_cast<uint32_t>(size);
  ++train.count;
  train.is_open = packet.size() == first.size() && !is_pushed(packet, train.headers);
  return true;
}

ConstBytes Coalescer::front_of(const Train& train) {
  const TransportHeaders& headers = train.headers;
  const Packet& first = packets_[train.first];
  const uint8_t tcp_kind = headers.is_ipv6 ? VirtioHeader::kTcpV6 : VirtioHeader::kTcpV4;
  store(front_.data(),
        VirtioHeader{VirtioHeader::kNeedsChecksum, headers.is_tcp() ? tcp_kind : VirtioHeader::kUdp,
                     headers.end, static_cast<uint16_t>(first.size - headers.end), headers.start,
                     static_cast<uint16_t>(headers.checksum_offset())});

  uint8_t* packet = front_.data() + sizeof(VirtioHeader);
  std::memcpy(packet, first.data, headers.end);
  headers.write_lengths(packet, train.size);
  if (is_pushed(packets_[train.last].bytes(), headers)) packet[headers.start + tcp::kFlags] |= tcp::kPsh;
  store(packet + headers.start + headers.checksum_offset(),
        checksum::fold(headers.pseudo_header_sum(packet, train.size)));
  return {front_.data(), sizeof(VirtioHeader) + headers.end};
}

}  // namespace axle
