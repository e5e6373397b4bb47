#include "cli/diagnose/datagram_finder.h"

#include <algorithm>

#include "core/ip_layout.h"

namespace axle::diagnose {
namespace {

enum LinkType : uint32_t { kEthernet = 1, kRaw = 101, kCooked = 113, kRawIpv4 = 228, kCooked2 = 276 };

constexpr size_t kMostPartials = 256;
constexpr size_t kMostPieces = 256;

bool is_udp_in_ipv4(ConstBytes packet) {
  return packet.size() >= ipv4::kSize && packet[0] >= 0x45 && packet[0] <= 0x4f &&
         packet.size() >= ipv4::header_size(packet.data()) && packet[ipv4::kProtocol] == udp::kProtocol;
}

bool is_exactly_udp_in_ipv4(ConstBytes packet) {
  return is_udp_in_ipv4(packet) && load_be<uint16_t>(&packet[ipv4::kLength]) == packet.size();
}

// Skips any VLAN tags.
ConstBytes ipv4_behind(ConstBytes frame, size_t type_at, size_t header_size) {
  for (; frame.size() >= header_size; type_at = header_size + 2, header_size += 4) {
    const auto type = load_be<uint16_t>(&frame[type_at]);
    if (type == 0x0800) return frame.subspan(header_size);
    if (type != 0x8100 && type != 0x88a8) break;
  }
  return {};
}

}  // namespace

ConstBytes DatagramFinder::ipv4_in(const Frame& frame) {
  switch (frame.link_type) {
    case kEthernet:
      return ipv4_behind(frame.bytes, 12, 14);
    case kCooked:
      return ipv4_behind(frame.bytes, 14, 16);
    case kCooked2:
      return ipv4_behind(frame.bytes, 0, 20);
    case kRaw:
    case kRawIpv4:
      return frame.bytes;
    default:
      unknown_link_type_ = frame.link_type;
      return {};
  }
}

void DatagramFinder::add(const Frame& frame) {
  ++frames_;
  if (frame.link_type != Frame::kFromHex) return add_packet(ipv4_in(frame));
  // People copy a whole frame or packet as readily as its payload.
  for (const ConstBytes packet : {frame.bytes, ipv4_in({kEthernet, frame.bytes})}) {
    if (is_exactly_udp_in_ipv4(packet)) return add_packet(packet);
  }
  visit_({frames_, {}, {}, frame.bytes});
}

void DatagramFinder::add_packet(ConstBytes packet) {
  if (!is_udp_in_ipv4(packet)) return;
  const size_t header_size = ipv4::header_size(packet.data());
  const size_t size = load_be<uint16_t>(&packet[ipv4::kLength]);
  if (size < header_size) return;
  const ConstBytes body = packet.first(std::min(size, packet.size())).subspan(header_size);
  const auto fragment = load_be<uint16_t>(&packet[ipv4::kFragment]);
  const bool is_first = (fragment & ipv4::kOffsetMask) == 0;
  const bool is_truncated = packet.size() < size;
  if (is_first && (is_truncated || (fragment & ipv4::kMoreFragments) == 0)) {
    deliver(frames_, &packet[ipv4::kSource], body, CapturedDatagram::kTruncated);
  } else if (!is_truncated) {
    add_fragment(packet.data(), body);
  }
}

void DatagramFinder::add_fragment(const uint8_t* header, ConstBytes piece) {
  Partial fresh{};
  std::copy_n(header + ipv4::kId, 2, std::copy_n(header + ipv4::kSource, 8, fresh.name.begin()));
  auto partial = std::ranges::find(partials_, fresh.name, &Partial::name);
  if (partial == partials_.end()) {
    if (partials_.size() == kMostPartials) give_up_oldest();
    partial = partials_.insert(partials_.end(), std::move(fresh));
  }
  const auto fragment = load_be<uint16_t>(header + ipv4::kFragment);
  const size_t offset = (fragment & ipv4::kOffsetMask) * size_t{8};
  partial->frame = frames_;
  if (partial->pieces.size() < kMostPieces) partial->pieces[offset].assign(piece.begin(), piece.end());
  if ((fragment & ipv4::kMoreFragments) == 0) partial->size = offset + piece.size();

  const std::vector<uint8_t> udp = partial->start();
  if (udp.size() < partial->size) return;
  deliver(frames_, partial->name.data(), udp, CapturedDatagram::kMissingFragments);
  partials_.erase(partial);
}

std::vector<uint8_t> DatagramFinder::Partial::start() const {
  std::vector<uint8_t> whole;
  for (const auto& [offset, piece] : pieces) {
    if (offset > whole.size()) break;
    whole.resize(std::max(whole.size(), offset + piece.size()));
    std::ranges::copy(piece, whole.data() + offset);
  }
  return whole;
}

void DatagramFinder::give_up_oldest() {
  const Partial& oldest = partials_.front();
  deliver(oldest.frame, oldest.name.data(), oldest.start(), CapturedDatagram::kMissingFragments);
  partials_.pop_front();
}

void DatagramFinder::finish() {
  while (!partials_.empty()) give_up_oldest();
}

void DatagramFinder::deliver(size_t frame, const uint8_t* addresses, ConstBytes udp,
                             CapturedDatagram::Flaw if_short) {
  if (udp.size() < udp::kSize) return;
  const size_t size = load_be<uint16_t>(&udp[udp::kLength]);
  if (size < udp::kSize) return;
  const auto end = [&](size_t index) {
    return Endpoint{IpAddress(Ipv4Address{load_be<uint32_t>(addresses + 4 * index)}),
                    load_be<uint16_t>(&udp[2 * index])};
  };
  visit_({frame, end(0), end(1), udp.first(std::min(size, udp.size())).subspan(udp::kSize),
          udp.size() < size ? if_short : CapturedDatagram::kNone});
}

}  // namespace axle::diagnose
