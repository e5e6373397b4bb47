#include "core/pipeline/path_mtu.h"

#include <algorithm>

#include "core/checksum.h"

namespace axle::path_mtu {
namespace {

constexpr uint8_t kIcmp = 1;

// Returns the place of its value, or null.
uint8_t* find_mss(Bytes options) {
  constexpr uint8_t kEnd = 0, kPadding = 1, kMss = 2;
  while (options.size() >= 4 && options[0] != kEnd) {
    if (options[0] == kMss && options[1] == 4) return &options[2];
    const size_t size = options[0] == kPadding ? 1 : options[1];
    if (size == 0 || size > options.size()) break;
    options = options.subspan(size);
  }
  return nullptr;
}

bool is_one_host(const uint8_t* address) {
  return address[0] != 0 && address[0] != 127 && address[0] < 224;
}

}  // namespace

bool clamp_mss(Bytes syn, uint16_t mtu) {
  const Bytes segment = syn.subspan(ipv4::header_size(syn.data()));
  const size_t header_size = tcp::header_size(segment.data());
  if (header_size < tcp::kSize || header_size > segment.size()) return false;
  const Bytes options = segment.subspan(tcp::kSize, header_size - tcp::kSize);
  uint8_t* mss = find_mss(options);
  const auto largest = static_cast<uint16_t>(mtu - ipv4::kSize - tcp::kSize);
  if (mss == nullptr || load_be<uint16_t>(mss) <= largest) return false;

  // RFC 1624, over all the options, since the value may lie at an odd place.
  const uint64_t without_options = uint64_t{checksum::finish(load<uint16_t>(&segment[tcp::kChecksum]))} +
                                   checksum::finish(checksum::sum(options));
  store_be(mss, largest);
  store(&segment[tcp::kChecksum], checksum::finish(without_options + checksum::sum(options)));
  return true;
}

bool deserves_answer(ConstBytes packet) {
  constexpr uint8_t kEchoReply = 0, kEchoRequest = 8;
  const auto fragment = load_be<uint16_t>(&packet[ipv4::kFragment]);
  if ((fragment & (ipv4::kDontFragment | ipv4::kOffsetMask)) != ipv4::kDontFragment ||
      !is_one_host(&packet[ipv4::kSource]) || !is_one_host(&packet[ipv4::kDestination])) {
    return false;
  }
  const ConstBytes payload = packet.subspan(ipv4::header_size(packet.data()));
  return packet[ipv4::kProtocol] != kIcmp ||
         (!payload.empty() && (payload[0] == kEchoRequest || payload[0] == kEchoReply));
}

uint16_t turn_into_answer(Bytes packet, uint16_t mtu) {
  constexpr uint16_t kAnswerSize = 576;
  constexpr size_t kQuote = ipv4::kSize + 8;
  constexpr uint8_t kUnreachable = 3, kFragmentationNeeded = 4;
  const Bytes answer = packet.first(kAnswerSize);
  std::memmove(&answer[kQuote], answer.data(), kAnswerSize - kQuote);
  std::fill_n(answer.begin(), kQuote, 0);

  answer[0] = 0x45;
  store_be(&answer[ipv4::kLength], kAnswerSize);
  answer[ipv4::kTtl] = 64;
  answer[ipv4::kProtocol] = kIcmp;
  std::copy_n(&answer[kQuote + ipv4::kDestination], 4, &answer[ipv4::kSource]);
  std::copy_n(&answer[kQuote + ipv4::kSource], 4, &answer[ipv4::kDestination]);
  checksum::write(answer.first(ipv4::kSize), ipv4::kChecksum);

  const Bytes icmp = answer.subspan(ipv4::kSize);
  icmp[0] = kUnreachable;
  icmp[1] = kFragmentationNeeded;
  store_be(&icmp[6], mtu);
  checksum::write(icmp, 2);
  return kAnswerSize;
}

}  // namespace axle::path_mtu
