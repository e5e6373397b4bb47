// The order of the stages, and the hand-over between workers.
#include "core/pipeline/pipeline.h"

#include <algorithm>
#include <bit>

#include "core/pipeline/inner_ipv4.h"

namespace axle {

Pipeline::Pipeline(Region region, unsigned worker, Handoff& handoff, PacketIo& io, CipherBackend cipher)
    : region_(region),
      block_(region.workers()[worker]),
      worker_(static_cast<uint8_t>(worker)),
      worker_count_(static_cast<uint8_t>(region.workers().size())),
      handoff_(handoff),
      io_(io),
      cipher_(make_cipher(cipher)) {}

Pipeline::~Pipeline() {
  pause();
}

void Pipeline::begin_round() {
  generation_ = &region_.tables().at<Generation>(block_.rcu.enter(region_.header().rcu));
  now_ = io_.now();
  block_.rounds.add(1);
}

void Pipeline::from_network(Burst& datagrams) {
  counters().add(Counter::kUdpRxPackets, datagrams.size());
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
    return inner_ipv4::fits(packet) || drop(packet, Counter::kDropTunNotIpv4);
  });
  forward(packets);
}

void Pipeline::open_and_forward(Burst& identified) {
  exchange(Handoff::Stage::kOpen, identified);
  if (!identified.empty()) {
    open(identified);
    admit(identified);
  }
  forward(identified);
}

void Pipeline::forward(Burst& admitted) {
  if (!admitted.empty()) route(admitted);
  exchange(Handoff::Stage::kSeal, admitted);
  if (!admitted.empty()) seal(admitted);
  release_dropped();
}

bool Pipeline::do_chores() {
  bool busy = false;
  if (worker_count_ > 1) {
    // Work that another worker has paid for goes before new work, or an overloaded hub would drop it.
    constexpr int kMostBursts = 4;
    for (int i = 0; i < kMostBursts; ++i) {
      take_over(Handoff::Stage::kSeal, chore_);
      const size_t to_seal = chore_.size();
      if (to_seal != 0) seal(chore_);
      take_over(Handoff::Stage::kOpen, chore_);
      const size_t to_open = chore_.size();
      if (to_open != 0) open_and_forward(chore_);
      busy |= to_seal + to_open != 0;
      if (std::max(to_seal, to_open) < kMaxBurst) break;
    }
  }
  busy |= scan();
  busy |= send_keepalives();
  release_dropped();
  return busy;
}

std::optional<Nanoseconds> Pipeline::next_chore() const {
  std::optional<Nanoseconds> due;
  if (settings().keepalive.count() != 0) due = keepalive_due_;
  if (scanning_ || !scan_queue_.empty()) due = std::min(due.value_or(scan_allowed_at_), scan_allowed_at_);
  return due;
}

// Trades the packets that belong to others for those that they hold for us, which keeps the burst full.
void Pipeline::exchange(Handoff::Stage stage, Burst& burst) {
  if (worker_count_ == 1) return;
  hand_over(stage, burst);
  const size_t own = burst.size();
  take_over(stage, burst);
  // A receive half may have moved on while its packets were in the ring.
  if (stage == Handoff::Stage::kOpen && burst.size() != own) hand_over(stage, burst);
}

void Pipeline::hand_over(Handoff::Stage stage, Burst& burst) {
  std::array<uint8_t, kMaxBurst> owners;
  uint64_t others = 0;
  burst.sift([&](const Packet& packet, size_t) {
    const Link& link = link_of(packet.peer);
    if (!link.exists()) return true;  // removed on the way; the stage drops it
    const uint8_t owner = stage == Handoff::Stage::kSeal
                              ? link.send_owner
                              : region_.session(link).receive_owner.load(std::memory_order_acquire);
    if (owner == worker_) return true;
    owners[leaving_.size()] = owner;
    leaving_.append() = packet;
    others |= uint64_t{1} << owner;
    return false;
  });

  for (; others != 0; others &= others - 1) {
    const int owner = std::countr_zero(others);
    Burst group;
    for (size_t i = 0; i < leaving_.size(); ++i) {
      if (owners[i] == owner) group.append() = leaving_[i];
    }
    const size_t taken = handoff_.ring(stage, worker_, owner).push(group.packets());
    for (const Packet& packet : group.packets().subspan(taken)) drop(packet, Counter::kDropWorkerHandoffFull);
  }
  leaving_.clear();
}

void Pipeline::take_over(Handoff::Stage stage, Burst& burst) {
  const size_t own = burst.size();
  uint8_t& last_served = last_served_[static_cast<size_t>(stage)];
  for (size_t i = 0, from = last_served; i < worker_count_ && !burst.full(); ++i) {
    from = from + 1 == worker_count_ ? 0 : from + 1;
    const size_t count = from == worker_ ? 0 : handoff_.ring(stage, from, worker_).pop(burst.spare());
    if (count != 0) last_served = static_cast<uint8_t>(from);
    burst.grow(count);
  }
  for (const Packet& packet : burst.packets().subspan(own)) __builtin_prefetch(packet.data, 1);
}

bool Pipeline::drop(const Packet& packet, Counter reason) {
  counters().add(reason);
  if (dropped_.full()) release_dropped();
  dropped_.append() = packet;
  return false;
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
