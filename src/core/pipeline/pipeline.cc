// The order of the stages.
#include "core/pipeline/pipeline.h"

#include <algorithm>
#include <utility>

#include "core/pipeline/inner_ipv4.h"
#include "core/pipeline/path_mtu.h"

namespace axle {

Pipeline::Pipeline(Region region, unsigned worker, Handoff& handoff, PacketIo& io,
                   std::unique_ptr<Cipher> cipher)
    : region_(region),
      block_(region.workers()[worker]),
      worker_(static_cast<uint8_t>(worker)),
      worker_count_(static_cast<uint8_t>(region.workers().size())),
      handoff_(handoff),
      io_(io),
      cipher_(std::move(cipher)) {}

Pipeline::~Pipeline() {
  pause();
}

void Pipeline::begin_round() {
  generation_ = &region_.tables().at<Generation>(block_.rcu.enter(region_.header().rcu));
  now_ = io_.now();
  is_behind_ = false;
  dead_ends_.age(generation_->serial, now_.steady);
  block_.rounds.add(1);
}

void Pipeline::from_network(Burst& datagrams) {
  counters().add(Counter::kUdpRxPackets, datagrams.size());
  expects_more_ = datagrams.full();
  is_behind_ |= expects_more_;
  uint64_t bytes = 0;
  datagrams.sift([&](Packet& packet, size_t) {
    bytes += packet.size;
    packet.origin = Origin::kPeer;
    packet.peer = {};
    packet.unhinted = false;
    return packet.size >= wire::kOverhead || reject(packet, Counter::kRejectedMalformed);
  });
  counters().add(Counter::kUdpRxBytes, bytes);

  if (settings().masked) {
    identify_masked(datagrams);
  } else {
    identify_plain(datagrams);
  }
  open_and_forward(datagrams);
}

void Pipeline::from_tun(Burst& packets) {
  counters().add(Counter::kTunRxPackets, packets.size());
  packets.sift([&](Packet& packet, size_t) {
    counters().add(Counter::kTunRxBytes, packet.size);
    packet.origin = Origin::kTun;
    packet.peer = kLocalTarget;
    if (!inner_ipv4::fits(packet)) return drop(packet, Counter::kDropTunNotIpv4);
    clamp_mss(packet);
    return true;
  });
  forward(packets);
}

// Only at the TUN, and in both directions, so that one end's MTU is enough. Relayed packets pass unchanged.
void Pipeline::clamp_mss(const Packet& packet) {
  if (path_mtu::is_tcp_syn(packet.bytes()) && settings().clamps_mss &&
      path_mtu::clamp_mss(packet.bytes(), settings().tun_mtu)) {
    counters().add(Counter::kMssClamped);
  }
}

void Pipeline::open_and_forward(Burst& identified) {
  if (worker_count_ > 1) exchange_to_open(identified);
  if (!identified.empty()) {
    open(identified);
    admit(identified);
  }
  forward(identified);
}

void Pipeline::forward(Burst& admitted) {
  route(admitted);
  if (worker_count_ > 1) exchange_to_seal(admitted);
  if (!admitted.empty()) seal(admitted);
  release_dropped();
}

bool Pipeline::do_chores() {
  bool busy = worker_count_ > 1 && serve_other_workers();
  busy |= scan();
  busy |= send_keepalives();
  release_dropped();
  return busy;
}

std::optional<Nanoseconds> Pipeline::next_chore() const {
  std::optional<Nanoseconds> due;
  if (settings().keepalive.count() != 0) due = keepalive_due_;
  if (has_scanning_to_do()) due = std::min(due.value_or(scan_share_.due()), scan_share_.due());
  return due;
}

bool Pipeline::drop(const Packet& packet, Counter reason) {
  counters().add(reason);
  if (dropped_.full()) release_dropped();
  dropped_.append() = packet;
  return false;
}

// For a lent packet that got no buffer.
bool Pipeline::drop_unkept(const Packet& packet, Counter unless_oversized) {
  const bool is_oversized = packet.size > settings().max_inner_size + wire::kOverhead;
  return drop(packet, is_oversized ? Counter::kDropUdpOversized : unless_oversized);
}

bool Pipeline::reject(const Packet& packet, Counter cause) {
  counters().add(cause);
  return drop(packet, Counter::kDropUdpAuthOrInvalid);
}

void Pipeline::release_dropped() {
  if (dropped_.empty()) return;
  io_.release(dropped_.packets());
  dropped_.clear();
}

}  // namespace axle
