// Stage 4: applies the policy. What it keeps goes to another peer, which is now `peer`.
#include "core/pipeline/inner_ipv4.h"
#include "core/pipeline/pipeline.h"

namespace axle {

void Pipeline::route(Burst& burst) {
  std::array<uint32_t, kMaxBurst> sources;
  std::array<uint32_t, kMaxBurst> destinations;
  std::array<uint32_t, kMaxBurst> verdicts;
  const size_t count = burst.size();
  for (size_t i = 0; i < count; ++i) {
    sources[i] = inner_ipv4::source(burst[i]);
    destinations[i] = inner_ipv4::destination(burst[i]);
  }
  generation_->policy.match(region_.tables(), {destinations.data(), count}, sources.data(), verdicts.data());

  burst.sift([&](Packet& packet, size_t index) { return route_one(packet, Verdict(verdicts[index])); });
  if (!delivered_.empty()) deliver();
}

void Pipeline::deliver() {
  const bool is_congested = io_.is_delivery_congested();
  delivered_.sift([&](const Packet& packet, size_t) {
    if (!tun_senders_.count(packet.peer, now_.steady) || !is_congested) return true;
    counters().add(Counter::kSendFailedQueueFull);
    return drop(packet, Counter::kDropUdpSendErr);
  });
  if (!delivered_.empty()) io_.deliver(delivered_.packets());
  delivered_.clear();
}

[[gnu::always_inline]] inline bool Pipeline::route_one(Packet& packet, Verdict verdict) {
  const auto refuse = [&](Counter from_peer, Counter from_tun) {
    return drop(packet, packet.origin == Origin::kPeer ? from_peer : from_tun);
  };
  if (!verdict.matched()) return refuse(Counter::kDropUdpNoRoute, Counter::kDropTunNoRoute);
  if (!verdict.forwards()) return refuse(Counter::kDropUdpDropRule, Counter::kDropTunDropRule);

  const PeerId target = verdict.target();
  if (target == packet.peer) return refuse(Counter::kDropUdpNoReflect, Counter::kDropTunLocalLoop);
  if (target == kLocalTarget) {
    delivered_.append() = packet;
    return false;
  }
  const Link& link = link_of(target);
  if (!link.exists()) return refuse(Counter::kDropUdpUnknownTarget, Counter::kDropTunUnknownTarget);
  if (packet.size > settings().max_inner_size)
    return refuse(Counter::kDropUdpOversized, Counter::kDropTunOversized);

  packet.peer = target;
  // Another worker's line must stay where it is. Asking for the empty session instead needs no branch.
  region_.session_at(link.send_owner == worker_ ? link.session : 0).prefetch_send_half();
  return true;
}

}  // namespace axle
