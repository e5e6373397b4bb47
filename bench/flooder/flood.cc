#include "flooder/flood.h"

#include "loadgen/interrupt.h"
#include "os/clock.h"

namespace axle::flooder {
namespace {

using namespace std::chrono_literals;

constexpr Nanoseconds kMoveAfter = 300ms;

// An idle spoke's is the mean for the default keepalive_secs.
Nanoseconds gap_of_mover(Move move) {
  return move == Move::kIdle ? 15s : 1ms;
}

Nanoseconds patience_for(Move move) {
  return move == Move::kNone ? 0s : move == Move::kIdle ? 130s : 20s;
}

// An interface speaks IPv6 of its own accord, and the hub keeps asking for the dead next hop.
bool is_sent_unasked(ConstBytes bytes) {
  const std::optional<loadgen::Arp> arp = loadgen::Arp::parse(bytes);
  return arp ? !arp->is_reply : load_be<uint16_t>(&bytes[frame::kTypeOffset]) == frame::kTypeIpv6;
}

void change(Endpoint& endpoint, Move move) {
  if (move == Move::kPort) {
    ++endpoint.port;
  } else {
    endpoint.address = IpAddress(Ipv4Address{endpoint.address.v4().value + 0x1'0000});
  }
}

}  // namespace

Flood::Flood(const Config& config, Ipv4Prefix sources, const loadgen::PortOptions& options,
             const Endpoint& hub)
    : hub_(hub),
      epoch_(current_instant().wall_ns),
      spokes_(config, sources, epoch_, false),
      endpoints_(spokes_.endpoints().begin(), spokes_.endpoints().end()),
      port_(options, endpoints_),
      junk_(port_, hub, epoch_) {
  if (spokes_.size() < kFirstEstablished + 2)
    throw Error("the hub needs {} peers or more", kFirstEstablished + 2);
  // On the hub's own link, where nobody answers ARP for it.
  endpoints_[kBehindDeadHop].address = IpAddress(Ipv4Address{hub.address.v4().value + 98});
  call_in();
}

// Slowly, since these datagrams are captured, and a replay of one that was lost would be no replay.
void Flood::call_in() {
  for (uint32_t spoke = 0; spoke < spokes_.size(); ++spoke) {
    const Nanoseconds now = steady_time();
    add_packet(spoke, kFirstEstablished + (spoke == kFirstEstablished ? 1 : 0), kOfCall);
    send(now);
    while (steady_time() < now + (spoke == 0 ? 50ms : 20us)) receive(now);
  }
  drain();
  if (outcome_.answers != spokes_.size())
    throw Error("the hub relayed {} of {} first packets", outcome_.answers, spokes_.size());
}

Outcome Flood::run(const Plan& plan) {
  // For each packet of the established peers. A greedy one takes all that they leave of the capacity.
  const uint64_t junk_share = plan.junk == Junk::kNone ? 0 : plan.junk >= Junk::kTun ? 3 : 2;
  const uint64_t most_at_once = (kMaxBurst - 1) / (1 + junk_share);
  const uint32_t mover = plan.move == Move::kIdle ? kIdler : kMover;
  outcome_ = {};
  moved_at_.reset();

  const Nanoseconds start = steady_time();
  Nanoseconds mover_due = start;
  uint64_t scheduled = 0;
  for (Nanoseconds now = start;
       now - start < (outcome_.back_after ? plan.duration : std::max(plan.duration, patience_for(plan.move)));
       now = steady_time()) {
    outcome_.time = now - start;
    // After a stall of our own, catching up all at once would test the hub's queue and not its rate.
    const auto due =
        static_cast<uint64_t>(std::chrono::duration<double>(outcome_.time).count() * plan.capacity / 4);
    scheduled = std::max(scheduled, due - std::min(due, 4 * most_at_once));
    for (const uint64_t end = std::min(due, scheduled + most_at_once); scheduled < end; ++scheduled) {
      const uint32_t from = pick_established();
      add_packet(from, from + 1 == spokes_.size() ? uint32_t{kFirstEstablished} : from + 1, kOrdinary);
      for (uint64_t i = 0; i < junk_share; ++i) add_junk(plan.junk, plan.move == Move::kNone ? from : mover);
      ++outcome_.offered;
      outcome_.junk += junk_share;
    }
    if (plan.move != Move::kNone && now >= mover_due) {
      if (!moved_at_ && outcome_.time >= kMoveAfter) {
        // An idle spoke is taken to have moved just after its last keepalive, which is the worst case.
        moved_at_ = plan.move == Move::kIdle ? mover_due - gap_of_mover(plan.move) + 1ms : now;
        change(endpoints_[mover], plan.move);
      }
      add_packet(mover, kFirstEstablished, kOfMover);
      mover_due = now + gap_of_mover(plan.move);
    }
    send(now);
    receive(now);
  }
  drain();
  return outcome_;
}

void Flood::add_packet(uint32_t from, uint32_t to, Size size) {
  port_.allocate({&frames_[frame_count_], 1});
  rte_mbuf* mbuf = carriers_[departure_count_] = frames_[frame_count_++];
  targets_[departure_count_] = to;
  departures_[departure_count_++] = {bytes_of(mbuf).data() + loadgen::FramePort::kDatagramOffset, from,
                                     static_cast<uint16_t>(size + wire::kOverhead)};
}

void Flood::add_junk(Junk kind, uint32_t victim) {
  if (kind >= Junk::kTun) return add_packet(kGreedy, kind == Junk::kTun ? kAtTun : kBehindDeadHop, kOfGreedy);
  port_.allocate({&frames_[frame_count_], 1});
  junk_.write(kind, frames_[frame_count_++], endpoints_[victim]);
}

void Flood::send(Nanoseconds now) {
  loadgen::throw_if_interrupted();
  if (frame_count_ == 0) return;
  spokes_.seal({departures_.data(), departure_count_}, targets_.data(), now);
  for (size_t i = 0; i < departure_count_; ++i) {
    const Bytes datagram(departures_[i].data, departures_[i].size);
    const Endpoint& from = endpoints_[departures_[i].spoke];
    if (datagram.size() == kOfCall + wire::kOverhead && departures_[i].spoke >= kFirstEstablished)
      junk_.capture(datagram, from);
    port_.wrap(carriers_[i], datagram, from, hub_);
  }
  port_.transmit({frames_.data(), frame_count_});
  frame_count_ = departure_count_ = 0;
}

// Until little is left, so that nothing is lost here and blamed on the hub.
void Flood::receive(Nanoseconds now) {
  for (size_t count = kMaxBurst; count >= kMaxBurst / 2;) {
    const std::span<rte_mbuf* const> frames = port_.receive();
    count = frames.size();
    for (rte_mbuf* mbuf : frames) {
      const Bytes bytes = bytes_of(mbuf);
      const std::optional<loadgen::Arrival> arrival = loadgen::find_datagram(bytes, hub_);
      const size_t size = arrival ? arrival->datagram.size() - wire::kOverhead : 0;
      if (size == kOrdinary) {
        ++outcome_.arrived;
      } else if (size == kOfMover) {
        std::optional<loadgen::Receipt> receipt;
        spokes_.open({&*arrival, 1}, &receipt);
        if (!receipt) throw Error("the hub relayed a damaged packet");
        if (moved_at_ && receipt->sent_at >= *moved_at_ && !outcome_.back_after)
          outcome_.back_after = now - *moved_at_;
      } else if (!port_.handle_arp(bytes)) {
        outcome_.answers += is_sent_unasked(bytes) ? 0 : 1;
      }
    }
  }
}

void Flood::drain() {
  for (const Nanoseconds end = steady_time() + 100ms; steady_time() < end;) receive(steady_time());
}

uint32_t Flood::pick_established() {
  return kFirstEstablished +
         static_cast<uint32_t>((junk_.random() >> 32) * (spokes_.size() - kFirstEstablished) >> 32);
}

}  // namespace axle::flooder
