// TCP and UDP packets, built and checked the slow way, with none of the code under test.
#pragma once

#include <cstdint>
#include <numeric>
#include <vector>

#include "core/bytes.h"

namespace axle::test {

using Data = std::vector<uint8_t>;

// Ones' complement addition is addition modulo 0xffff.
inline uint32_t plain_sum(ConstBytes bytes, size_t start = 0) {
  uint64_t sum = start;
  for (size_t i = 0; i < bytes.size(); ++i) sum += i % 2 == 0 ? bytes[i] << 8 : bytes[i];
  return static_cast<uint32_t>(sum % 0xffff);
}

// The places in a packet that has no IP options.
struct Layout {
  explicit Layout(ConstBytes packet)
      : is_ipv6(packet[0] >> 4 == 6),
        protocol(packet[is_ipv6 ? 6 : 9]),
        transport(is_ipv6 ? 40 : 20),
        checksum(transport + (protocol == 6 ? 16 : 6)) {}

  uint32_t transport_sum(ConstBytes packet) const {
    const ConstBytes addresses = is_ipv6 ? packet.subspan(8, 32) : packet.subspan(12, 8);
    return plain_sum(packet.subspan(transport), plain_sum(addresses, protocol + packet.size() - transport));
  }

  bool is_ipv6;
  uint8_t protocol;
  size_t transport;
  size_t checksum;
};

inline bool has_right_checksums(ConstBytes packet) {
  const Layout layout(packet);
  return (layout.is_ipv6 || plain_sum(packet.first(20)) == 0) && layout.transport_sum(packet) == 0;
}

inline void set_checksums(Data& packet) {
  const Layout layout(packet);
  const auto set = [&](size_t field, auto sum, bool may_be_zero) {
    store_be<uint16_t>(&packet[field], 0);
    const uint32_t rest = 0xffff - sum();
    store_be(&packet[field], static_cast<uint16_t>(may_be_zero ? rest % 0xffff : rest));
  };
  if (!layout.is_ipv6)
    set(
        10, [&] { return plain_sum(ConstBytes(packet).first(20)); }, true);
  set(
      layout.checksum, [&] { return layout.transport_sum(packet); }, layout.protocol == 6);
}

// The next packet of a flow. Its payload's bytes follow from their place in the stream.
struct Flow {
  Data next(size_t payload_size, uint8_t tcp_flags = 0x10) {
    Data packet = is_ipv6 ? Data{0x60, 0, 0, 0, 0, 0, protocol, 64}
                          : Data{0x45, 0, 0, 0, 0, 0, 0x40, 0, 64, protocol, 0, 0};
    for (const uint8_t host : {source, destination}) {
      packet.resize(packet.size() + (is_ipv6 ? 12 : 0), 0xfd);
      packet.insert(packet.end(), {10, 0, 0, host});
    }
    const size_t transport = packet.size();
    packet.resize(transport + (protocol == 6 ? 20 : 8));
    store_be(&packet[transport], port);
    store_be<uint16_t>(&packet[transport + 2], 80);
    if (protocol == 6) {
      store_be(&packet[transport + 4], sequence);
      packet[transport + 12] = static_cast<uint8_t>((5 + options.size() / 4) << 4);
      packet[transport + 13] = tcp_flags;
      packet.insert(packet.end(), options.begin(), options.end());
    }
    for (size_t i = 0; i < payload_size; ++i)
      packet.push_back(static_cast<uint8_t>(sequence++ * 2'654'435'761U >> 24));

    store_be(&packet[is_ipv6 ? 4 : 2], static_cast<uint16_t>(packet.size() - (is_ipv6 ? 40 : 0)));
    if (!is_ipv6) store_be(&packet[4], id++);
    if (protocol != 6) store_be(&packet[transport + 4], static_cast<uint16_t>(packet.size() - transport));
    set_checksums(packet);
    return packet;
  }

  bool is_ipv6 = false;
  uint8_t protocol = 6;
  uint16_t port = 40'000;
  uint8_t source = 2;
  uint8_t destination = 3;
  // Both are about to wrap.
  uint32_t sequence = 0xffff'f000;
  uint16_t id = 0xfffd;
  Data options{1, 1, 8, 10, 0, 0, 0, 1, 0, 0, 0, 2};
};

}  // namespace axle::test
