// Stage 4: applies the policy. What it keeps goes to another peer, which is now `peer`.
#include "core/pipeline/inner_ipv4.h"
#include "core/pipeline/path_mtu.h"
#include "core/pipeline/pipeline.h"

namespace axle {

void Pipeline::route(Burst& burst) {
  std::array<uint32_t, kMaxBurst> sources;
  std::array<uint32_t, kMaxBurst> destinations;
  std::array<uint32_t, kMaxBurst> verdicts;
  const size_t count = burst.size();
  if (count == 0) return;
  stage_ = Stage::kRoute;
  for (size_t i = 0; i < count; ++i) {
    sources[i] = inner_ipv4::source(burst[i]);
    destinations[i] = inner_ipv4::destination(burst[i]);
  }
  generation_->policy.match(region_.tables(), {destinations.data(), count}, sources.data(), verdicts.data());

  burst.sift([&](Packet& packet, size_t index) { return route_one(packet, Verdict(verdicts[index])); });
  if (!delivered_.empty()) deliver();
}

void Pipeline::deliver() {
  stage_ = Stage::kDeliver;
  const bool is_congested = io_.is_delivery_congested();
  delivered_.sift([&](const Packet& packet, size_t) {
    clamp_mss(packet);
    if (!tun_senders_.count(packet.peer, now_.steady) || !is_congested) return true;
    return drop(packet, Counter::kDropUdpSendErr, Counter::kSendFailedQueueFull);
  });
  if (is_tapped_) {
    for (const Packet& packet : delivered_) tap_end(packet, Content::kInner);
  }
  if (!delivered_.empty()) io_.deliver(delivered_.packets());
  delivered_.clear();
}

// Returns true if the packet is now an answer for the peer that sent it.
bool Pipeline::answer_oversized(Packet& packet) {
  constexpr Allowance kAnswers{1000, 50};
  const bool is_relayed = packet.origin == Origin::kPeer;
  const Counter reason = is_relayed ? Counter::kDropUdpOversized : Counter::kDropTunOversized;
  if (!path_mtu::deserves_answer(packet.bytes()) || !icmp_answers_.take(1, kAnswers, now_.steady))
    return drop(packet, reason);

  count_drop(packet, reason);
  counters().add(Counter::kIcmpTooBig);
  packet.size = path_mtu::turn_into_answer(packet.bytes(), settings().tun_mtu);
  packet.origin = Origin::kTun;
  if (!is_relayed) delivered_.append() = packet;
  return is_relayed;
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
  if (packet.size > settings().max_inner_size) [[unlikely]]
    return answer_oversized(packet);

  packet.route_to(target);
  // Another worker's line must stay where it is. Asking for the empty session instead needs no branch.
  region_.session_at(link.send_owner == worker_ ? link.session : 0).prefetch_send_half();
  return true;
}

}  // namespace axle
