// The frames that a generator with a port of its own has to understand.
#pragma once

#include <optional>

#include "dataplane/frame.h"
#include "loadgen/transport.h"

namespace axle::loadgen {

// The datagram in a frame from `sender`'s address. Unlike the engine, it takes any address and port as its
// own.
inline std::optional<Arrival> find_datagram(Bytes bytes, const Endpoint& sender) {
  constexpr size_t kHeadersSize = frame::kEthernetSize + frame::kIpv4Size + frame::kUdpSize;
  if (bytes.size() < kHeadersSize) return std::nullopt;
  const uint8_t* ip = &bytes[frame::kEthernetSize];
  const uint8_t* udp = ip + frame::kIpv4Size;
  const size_t size = load_be<uint16_t>(udp + 4) - frame::kUdpSize;
  const bool is_fragment = (load_be<uint16_t>(ip + 6) & 0x3fff) != 0;
  if (load_be<uint16_t>(&bytes[frame::kTypeOffset]) != frame::kTypeIpv4 || ip[0] != 0x45 || is_fragment ||
      ip[9] != frame::kProtocolUdp || load_be<uint32_t>(ip + 12) != sender.address.v4().value ||
      size > bytes.size() - kHeadersSize) {
    return std::nullopt;
  }
  return Arrival{bytes.subspan(kHeadersSize, size),
                 {IpAddress(Ipv4Address{load_be<uint32_t>(ip + 16)}), load_be<uint16_t>(udp + 2)}};
}

// Over Ethernet, as in RFC 826.
struct Arp {
  static constexpr size_t kFrameSize = 60;

  static std::optional<Arp> parse(ConstBytes frame) {
    if (frame.size() < 42 || load_be<uint64_t>(&frame[12]) != kPreamble) return std::nullopt;
    return Arp{load_be<uint16_t>(&frame[20]) == 2,
               load<MacAddress>(&frame[22]),
               {load_be<uint32_t>(&frame[28])},
               load<MacAddress>(&frame[32]),
               {load_be<uint32_t>(&frame[38])}};
  }

  // `frame` has kFrameSize bytes.
  void write(uint8_t* frame) const {
    std::memset(frame, 0, kFrameSize);
    store(frame, is_reply ? target_mac : MacAddress{0xff, 0xff, 0xff, 0xff, 0xff, 0xff});
    store(frame + 6, sender_mac);
    store_be(frame + 12, kPreamble);
    store_be<uint16_t>(frame + 20, is_reply ? 2 : 1);
    store(frame + 22, sender_mac);
    store_be(frame + 28, sender.value);
    store(frame + 32, target_mac);
    store_be(frame + 38, target.value);
  }

  bool is_reply = false;
  MacAddress sender_mac{};
  Ipv4Address sender;
  MacAddress target_mac{};
  Ipv4Address target;

 private:
  // The EtherType, then: Ethernet, IPv4, and their addresses' sizes.
  static constexpr uint64_t kPreamble = 0x0806'0001'0800'0604;
};

}  // namespace axle::loadgen
