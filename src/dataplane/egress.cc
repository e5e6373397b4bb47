#include "dataplane/egress.h"

#include <rte_random.h>

#include <utility>

#include "core/lpm/trie.h"

namespace axle {
namespace {

void finish_frame(rte_mbuf* mbuf, const frame::IpPayload& payload, const Transmitter& port,
                  const NextHop& hop) {
  const Bytes packet = frame::prepend_ipv4(payload, port.checksum());
  const Bytes whole = frame::prepend_ethernet(packet, port.station(), hop.mac);
  set_bytes(mbuf, whole);
  mbuf->ol_flags = 0;
  if (port.checksum() == frame::Checksum::kByDevice) {
    mbuf->ol_flags = RTE_MBUF_F_TX_IPV4 | RTE_MBUF_F_TX_IP_CKSUM;
    mbuf->tx_offload = rte_mbuf_tx_offload(whole.size() - packet.size(), frame::kIpv4Size, 0, 0, 0, 0, 0);
  }
}

}  // namespace

Egress::Egress(Fabric& fabric, unsigned worker, Pipeline& pipeline)
    : fabric_(fabric),
      worker_(static_cast<uint8_t>(worker)),
      pipeline_(pipeline),
      block_(fabric.region.workers()[worker]),
      next_ip_id_(static_cast<uint16_t>(rte_rand())) {
  for (size_t port = 0; port < fabric.ports.size(); ++port) {
    transmitters_.emplace_back(fabric.ports[port], fabric.region.header().port_health[port], worker,
                               pipeline.counters());
  }
}

void Egress::send(std::span<Packet> datagrams) {
  std::array<uint32_t, kMaxBurst> addresses;
  std::array<Offset, kMaxBurst> next_hops;
  for (size_t i = 0; i < datagrams.size(); ++i) addresses[i] = datagrams[i].path.remote.address.v4().value;
  trie::lookup(fabric_.region.tables(), pipeline_.generation().underlay,
               std::span<const uint32_t>(addresses.data(), datagrams.size()), next_hops.data());

  for (size_t i = 0; i < datagrams.size(); ++i)
    dispatch(datagrams[i], next_hops[i], pipeline_.round_time().steady);
  flush();
}

bool Egress::do_chores() {
  const uint64_t serial = pipeline_.generation().serial;
  const bool is_new_generation = std::exchange(tried_serial_, serial) != serial;
  if (waiting_.size() != 0) {
    while (waiting_.has_expired(pipeline_.round_time().steady)) {
      fail(waiting_.pop().packet, Counter::kSendFailedNoNeighbour);
    }
    if (is_new_generation) retry_waiting();
  }
  bool busy = false;
  for (Transmitter& transmitter : transmitters_) busy |= transmitter.send_for_others();
  return busy;
}

[[gnu::always_inline]] inline void Egress::dispatch(const Packet& datagram, Offset next_hop,
                                                    Nanoseconds waiting_since) {
  if (next_hop == trie::kNoMatch) return fail(datagram, Counter::kSendFailedNoRoute);
  NextHopSlot* slot = &fabric_.region.tables().at<NextHopSlot>(next_hop);
  Ipv4Address source = slot->hop.source;
  if (const IpAddress& dialled = datagram.path.local.address; dialled.is_set() && dialled.v4() != source) {
    NextHopSlot& own = fabric_.region.tables().at<NextHopSlot>(find_next_hop(dialled));
    if (own.hop.is_own_address) {
      source = dialled.v4();
      if (slot->hop.depends_on_source) slot = &own;
    }
  }
  if (!slot->hop.resolved) return wait_for_neighbour(datagram, slot->hop, waiting_since);
  if (!slot->used.load(std::memory_order_relaxed)) slot->used.store(true, std::memory_order_relaxed);
  send_frame(datagram, slot->hop, source);
}

[[gnu::always_inline]] inline void Egress::send_frame(const Packet& datagram, const NextHop& hop,
                                                      Ipv4Address source) {
  const Path& path = datagram.path;
  const frame::IpPayload payload{frame::prepend_udp({datagram.data, datagram.size}, path), source,
                                 path.remote.address.v4(), next_ip_id_++};
  Transmitter& port = transmitters_[hop.port];
  const size_t mtu = std::min<size_t>(hop.mtu, port.mtu());
  if (frame::kIpv4Size + payload.bytes.size() > mtu) [[unlikely]]
    return send_fragments(datagram, hop, payload, mtu);
  finish_frame(mbuf_of(datagram), payload, port, hop);
  port.push({mbuf_of(datagram), Outgoing::Kind::kDatagram, datagram.origin, datagram.size});
}

// The first fragment stays where it is and the others are copied, since not every port takes chained buffers.
void Egress::send_fragments(const Packet& datagram, const NextHop& hop, frame::IpPayload whole, size_t mtu) {
  constexpr size_t kMostFragments =
      (wire::kMaxMtu + wire::kOverheadOverIpv4) / (wire::kMinMtu - frame::kIpv4Size) + 1;
  Transmitter& port = transmitters_[hop.port];
  const size_t step = (mtu - frame::kIpv4Size) / 8 * 8;
  const size_t count = (whole.bytes.size() + step - 1) / step;
  std::array<rte_mbuf*, kMostFragments> mbufs;
  mbufs[0] = mbuf_of(datagram);
  if (rte_pktmbuf_alloc_bulk(port.pool(), &mbufs[1], static_cast<unsigned>(count - 1)) != 0) {
    return fail(datagram, Counter::kSendFailedQueueFull);
  }

  for (size_t i = 0; i < count; ++i) {
    frame::IpPayload piece = whole;
    piece.offset = static_cast<uint16_t>(i * step);
    piece.bytes = whole.bytes.subspan(piece.offset, std::min(step, whole.bytes.size() - piece.offset));
    piece.more_fragments = i + 1 < count;
    if (i != 0) {
      uint8_t* copy = bytes_of(mbufs[i]).data() + frame::kMaxHeadersSize;
      std::copy(piece.bytes.begin(), piece.bytes.end(), copy);
      piece.bytes = {copy, piece.bytes.size()};
    }
    finish_frame(mbufs[i], piece, port, hop);
  }
  // Only now, since a push can send and free the buffer that the others were copied from.
  for (size_t i = 0; i < count; ++i) {
    using enum Outgoing::Kind;
    const Outgoing::Kind later = i + 1 < count ? kMiddleFragment : kLastFragment;
    port.push({mbufs[i], i == 0 ? kFirstFragment : later, datagram.origin, datagram.size, worker_});
  }
}

void Egress::wait_for_neighbour(const Packet& datagram, const NextHop& hop, Nanoseconds since) {
  // Linux forgets its neighbours when the twin loses its carrier.
  if (!transmitters_[hop.port].link_is_up()) return fail(datagram, Counter::kSendFailedLinkDown);
  const Ipv4Address neighbour = hop.via != Ipv4Address{} ? hop.via : datagram.path.remote.address.v4();
  if (waiting_.should_ask(neighbour, pipeline_.round_time().steady)) {
    has_asked_ |= block_.neighbour_requests.push({neighbour, hop.port});
  }
  if (!waiting_.has_room_for(neighbour)) {
    pipeline_.note_dead_end(datagram);
    return fail(datagram, Counter::kSendFailedNoNeighbour);
  }
  if (waiting_.is_full()) fail(waiting_.pop().packet, Counter::kSendFailedNoNeighbour);
  waiting_.push({datagram, neighbour, since});
}

void Egress::retry_waiting() {
  for (size_t left = waiting_.size(); left > 0; --left) {
    const WaitingRoom::Entry entry = waiting_.pop();
    dispatch(entry.packet, find_next_hop(entry.packet.path.remote.address), entry.since);
  }
  flush();
}

Offset Egress::find_next_hop(const IpAddress& address) const {
  const uint32_t key = address.v4().value;
  Offset next_hop = trie::kNoMatch;
  trie::lookup(fabric_.region.tables(), pipeline_.generation().underlay, std::span(&key, 1), &next_hop);
  return next_hop;
}

void Egress::fail(const Packet& datagram, Counter cause) {
  count_send_failure(pipeline_.counters(), datagram.origin, cause);
  pipeline_.note_unsent(datagram, cause);
  rte_pktmbuf_free(mbuf_of(datagram));
}

void Egress::flush() {
  for (Transmitter& transmitter : transmitters_) transmitter.flush();
  if (std::exchange(has_asked_, false)) fabric_.reports.signal();
}

}  // namespace axle
