#include "dataplane/egress.h"

#include <rte_random.h>

#include <utility>

#include "dataplane/frame_ipv6.h"
#include "dataplane/next_hops.h"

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

void finish_frame(rte_mbuf* mbuf, const frame::WidePayload& payload, const Transmitter& port,
                  const NextHop& hop) {
  set_bytes(mbuf,
            frame::prepend_ethernet(frame::prepend_ipv6(payload), port.station(), hop.mac, frame::kTypeIpv6));
  mbuf->ol_flags = 0;
}

template <typename Address>
Address held_as(const IpAddress& address) {
  if constexpr (std::is_same_v<Address, Ipv4Address>) {
    return address.v4();
  } else {
    return address;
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
  for (size_t i = 0; i < datagrams.size(); ++i) {
    const IpAddress& remote = datagrams[i].path.remote.address;
    if (!remote.is_v4()) [[unlikely]]
      return send_either(datagrams);
    addresses[i] = remote.v4().value;
  }
  trie::lookup(fabric_.region.tables(), pipeline_.generation().underlay,
               std::span<const uint32_t>(addresses.data(), datagrams.size()), next_hops.data());

  for (size_t i = 0; i < datagrams.size(); ++i)
    dispatch<Ipv4Address>(datagrams[i], next_hops[i], pipeline_.round_time().steady);
  flush();
}

[[gnu::noinline]] void Egress::send_either(std::span<const Packet> datagrams) {
  std::array<IpAddress, kMaxBurst> addresses;
  std::array<Offset, kMaxBurst> next_hops;
  for (size_t i = 0; i < datagrams.size(); ++i) addresses[i] = datagrams[i].path.remote.address;
  find_next_hops(fabric_.region.tables(), pipeline_.generation(), {addresses.data(), datagrams.size()},
                 next_hops.data());

  for (size_t i = 0; i < datagrams.size(); ++i)
    dispatch_either(datagrams[i], next_hops[i], pipeline_.round_time().steady);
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

template <typename Address>
[[gnu::always_inline]] inline void Egress::dispatch(const Packet& datagram, Offset next_hop,
                                                    Nanoseconds waiting_since) {
  if (next_hop == trie::kNoMatch) return fail(datagram, Counter::kSendFailedNoRoute);
  NextHopSlot* slot = &fabric_.region.tables().at<NextHopSlot>(next_hop);
  Address source = held_as<Address>(slot->hop.source);
  if (const IpAddress& dialled = datagram.path.local.address;
      dialled.is_set() && held_as<Address>(dialled) != source) {
    NextHopSlot& own = fabric_.region.tables().at<NextHopSlot>(find_next_hop(dialled));
    if (own.hop.is_own_address) {
      source = held_as<Address>(dialled);
      if (slot->hop.depends_on_source) slot = &own;
    }
  }
  if (!slot->hop.resolved) return wait_for_neighbour(datagram, slot->hop, waiting_since);
  if (!slot->used.load(std::memory_order_relaxed)) slot->used.store(true, std::memory_order_relaxed);
  send_frame(datagram, slot->hop, source);
}

void Egress::dispatch_either(const Packet& datagram, Offset next_hop, Nanoseconds waiting_since) {
  if (datagram.path.remote.address.is_v4()) return dispatch<Ipv4Address>(datagram, next_hop, waiting_since);
  dispatch<IpAddress>(datagram, next_hop, waiting_since);
}

[[gnu::always_inline]] inline void Egress::send_frame(const Packet& datagram, const NextHop& hop,
                                                      Ipv4Address source) {
  const Path& path = datagram.path;
  const frame::IpPayload payload{frame::prepend_udp({datagram.data, datagram.size}, path), source,
                                 path.remote.address.v4(), next_ip_id_++};
  Transmitter& port = transmitters_[hop.port];
  const size_t mtu = std::min<size_t>(hop.mtu, port.mtu());
  if (frame::kIpv4Size + payload.bytes.size() > mtu) [[unlikely]]
    return send_fragments(datagram, hop, payload, mtu - frame::kIpv4Size);
  finish_frame(mbuf_of(datagram), payload, port, hop);
  port.push({mbuf_of(datagram), Outgoing::Kind::kDatagram, datagram.origin, datagram.size});
}

void Egress::send_frame(const Packet& datagram, const NextHop& hop, const IpAddress& source) {
  const IpAddress& remote = datagram.path.remote.address;
  frame::WidePayload payload{frame::prepend_udp({datagram.data, datagram.size}, datagram.path), source,
                             remote};
  frame::write_udp_checksum(payload);
  Transmitter& port = transmitters_[hop.port];
  if (const size_t size = ipv6::kSize + payload.bytes.size(); size > ipv6::kMinMtu) {
    const size_t reported = fabric_.narrow_paths.mtu(datagram.peer, remote, pipeline_.round_time().steady);
    const size_t mtu = std::max(std::min<size_t>({hop.mtu, port.mtu(), reported}), ipv6::kMinMtu);
    if (size > mtu) {
      payload.id =
          static_cast<uint32_t>(rte_rand());  // a counter would let a stranger spoil datagrams (RFC 7739)
      return send_fragments(datagram, hop, payload, mtu - ipv6::kSize - frame::kFragmentHeaderSize);
    }
  }
  finish_frame(mbuf_of(datagram), payload, port, hop);
  port.push({mbuf_of(datagram), Outgoing::Kind::kDatagram, datagram.origin, datagram.size});
}

// The first fragment stays where it is and the others are copied, since not every port takes chained buffers.
// `room` is for the payload of each.
template <typename Address>
void Egress::send_fragments(const Packet& datagram, const NextHop& hop, frame::Payload<Address> whole,
                            size_t room) {
  constexpr size_t kMostFragments =
      (wire::kMaxMtu + wire::kOverheadOverIpv4) / (wire::kMinMtu - frame::kIpv4Size) + 1;
  Transmitter& port = transmitters_[hop.port];
  const size_t step = room / 8 * 8;
  const size_t count = (whole.bytes.size() + step - 1) / step;
  std::array<rte_mbuf*, kMostFragments> mbufs;
  mbufs[0] = mbuf_of(datagram);
  if (rte_pktmbuf_alloc_bulk(port.pool(), &mbufs[1], static_cast<unsigned>(count - 1)) != 0) {
    return fail(datagram, Counter::kSendFailedQueueFull);
  }

  for (size_t i = 0; i < count; ++i) {
    frame::Payload<Address> piece = whole;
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
  const NeighbourRequest neighbour{hop.via.is_set() ? hop.via : datagram.path.remote.address, hop.port};
  if (waiting_.should_ask(neighbour, pipeline_.round_time().steady)) {
    has_asked_ |= block_.neighbour_requests.push(neighbour);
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
    dispatch_either(entry.packet, find_next_hop(entry.packet.path.remote.address), entry.since);
  }
  flush();
}

Offset Egress::find_next_hop(const IpAddress& address) const {
  Offset next_hop = trie::kNoMatch;
  find_next_hops(fabric_.region.tables(), pipeline_.generation(), {&address, 1}, &next_hop);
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
