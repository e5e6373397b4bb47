#include "cli/diagnose/datagram_finder.h"

#include <algorithm>

#include "core/header_chain.h"
#include "core/ip_layout.h"

namespace axle::diagnose {
namespace {

enum LinkType : uint32_t {
  kEthernet = 1,
  kRaw = 101,
  kCooked = 113,
  kRawIpv4 = 228,
  kRawIpv6 = 229,
  kCooked2 = 276
};

constexpr size_t kMostPartials = 256;
constexpr size_t kMostPieces = 256;

// Skips any VLAN tags.
ConstBytes packet_behind(ConstBytes frame, size_t type_at, size_t header_size) {
  for (; frame.size() >= header_size; type_at = header_size + 2, header_size += 4) {
    const auto type = load_be<uint16_t>(&frame[type_at]);
    if (type == 0x0800 || type == 0x86dd) return frame.subspan(header_size);
    if (type != 0x8100 && type != 0x88a8) break;
  }
  return {};
}

}  // namespace

std::optional<DatagramFinder::Piece> DatagramFinder::Piece::of(ConstBytes packet) {
  if (packet.size() >= ipv6::kSize && packet[0] >> 4 == 6) {
    const std::optional<HeaderChain> chain = HeaderChain::of(packet);
    if (!chain || chain->protocol != udp::kProtocol) return std::nullopt;
    return Piece{{IpAddress::read(Family::kIpv6, &packet[ipv6::kSource]),
                  IpAddress::read(Family::kIpv6, &packet[ipv6::kDestination]), chain->id},
                 chain->end,
                 ipv6::kSize + load_be<uint16_t>(&packet[ipv6::kLength]),
                 chain->offset,
                 chain->more_fragments};
  }
  if (packet.size() < ipv4::kSize || packet[0] < 0x45 || packet[0] > 0x4f ||
      packet[ipv4::kProtocol] != udp::kProtocol)
    return std::nullopt;
  const auto fragment = load_be<uint16_t>(&packet[ipv4::kFragment]);
  return Piece{
      {IpAddress::read(Family::kIpv4, &packet[ipv4::kSource]),
       IpAddress::read(Family::kIpv4, &packet[ipv4::kDestination]), load_be<uint16_t>(&packet[ipv4::kId])},
      ipv4::header_size(packet.data()),
      load_be<uint16_t>(&packet[ipv4::kLength]),
      (fragment & ipv4::kOffsetMask) * size_t{8},
      (fragment & ipv4::kMoreFragments) != 0};
}

ConstBytes DatagramFinder::packet_in(const Frame& frame) {
  switch (frame.link_type) {
    case kEthernet:
      return packet_behind(frame.bytes, 12, 14);
    case kCooked:
      return packet_behind(frame.bytes, 14, 16);
    case kCooked2:
      return packet_behind(frame.bytes, 0, 20);
    case kRaw:
    case kRawIpv4:
    case kRawIpv6:
      return frame.bytes;
    default:
      unknown_link_type_ = frame.link_type;
      return {};
  }
}

void DatagramFinder::add(const Frame& frame) {
  ++frames_;
  if (frame.link_type != Frame::kFromHex) return add_packet(packet_in(frame));
  // People copy a whole frame or packet as readily as its payload.
  for (const ConstBytes packet : {frame.bytes, packet_in({kEthernet, frame.bytes})}) {
    if (const auto piece = Piece::of(packet); piece && piece->size == packet.size())
      return add_packet(packet);
  }
  visit_({frames_, {}, {}, frame.bytes});
}

void DatagramFinder::add_packet(ConstBytes packet) {
  const std::optional<Piece> piece = Piece::of(packet);
  if (!piece || piece->size < piece->header_size || packet.size() < piece->header_size) return;
  const ConstBytes body = packet.first(std::min(piece->size, packet.size())).subspan(piece->header_size);
  const bool is_truncated = packet.size() < piece->size;
  if (piece->offset == 0 && (is_truncated || !piece->more_fragments)) {
    deliver(frames_, piece->name, body, CapturedDatagram::kTruncated);
  } else if (!is_truncated) {
    add_fragment(*piece, body);
  }
}

void DatagramFinder::add_fragment(const Piece& piece, ConstBytes body) {
  auto partial = std::ranges::find(partials_, piece.name, &Partial::name);
  if (partial == partials_.end()) {
    if (partials_.size() == kMostPartials) give_up_oldest();
    partial = partials_.insert(partials_.end(), Partial{piece.name});
  }
  partial->frame = frames_;
  if (partial->pieces.size() < kMostPieces) partial->pieces[piece.offset].assign(body.begin(), body.end());
  if (!piece.more_fragments) partial->size = piece.offset + body.size();

  const std::vector<uint8_t> udp = partial->start();
  if (udp.size() < partial->size) return;
  deliver(frames_, partial->name, udp, CapturedDatagram::kMissingFragments);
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
  deliver(oldest.frame, oldest.name, oldest.start(), CapturedDatagram::kMissingFragments);
  partials_.pop_front();
}

void DatagramFinder::finish() {
  while (!partials_.empty()) give_up_oldest();
}

void DatagramFinder::deliver(size_t frame, const Name& name, ConstBytes udp,
                             CapturedDatagram::Flaw if_short) {
  if (udp.size() < udp::kSize) return;
  const size_t size = load_be<uint16_t>(&udp[udp::kLength]);
  if (size < udp::kSize) return;
  visit_({frame,
          {name.source, load_be<uint16_t>(&udp[0])},
          {name.destination, load_be<uint16_t>(&udp[2])},
          udp.first(std::min(size, udp.size())).subspan(udp::kSize),
          udp.size() < size ? if_short : CapturedDatagram::kNone});
}

}  // namespace axle::diagnose
