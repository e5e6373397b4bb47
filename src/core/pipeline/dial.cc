// Finds the way to a peer that has several candidate endpoints.
//
// Nobody answers a keepalive, so silence does not show that a way is blocked, and traffic never leaves the
// way in use on suspicion. The others are tried beside it. A datagram from the peer then moves the path, as
// ever.
#include <utility>

#include "core/pipeline/pipeline.h"

namespace axle {
namespace {

using namespace std::chrono_literals;

// Just under the time after which TCP and ping first try again.
constexpr Nanoseconds kProbeInterval = 900ms;
// The last packet of an exchange has no answer, which says nothing about the next exchange.
constexpr Nanoseconds kEndOfExchange = 10s;

}  // namespace

// So that the peer can call us through whichever works. The way in use comes last, and wins if it works too.
void Pipeline::add_candidate_keepalives(const Link& link, const Packet& keepalive) {
  const Session& session = region_.session(link);
  const Nanoseconds heard = session.heard_at();
  if (heard != Nanoseconds{} && now_.steady - heard < settings().keepalive) return;

  const Candidates& candidates = region_.tables().at<Candidates>(link.candidates);
  const Endpoint in_use = link.endpoint_in_use(region_.tables(), session);
  for (uint8_t index = candidates.count; index-- > 0;) {
    if (candidates.endpoints[index] == in_use) continue;
    Packet packet = keepalive;
    packet.candidate = index + 1;
    add_keepalive(packet);
  }
}

// For the packet that will be at `place` in the sealed burst.
void Pipeline::dial(Packet& packet, const Link& link, Session& session, size_t place) {
  const Candidates& candidates = region_.tables().at<Candidates>(link.candidates);
  const Nanoseconds heard = session.heard_at();
  if (heard < candidates.moved_at) packet.path = first_path_to(link.endpoint);
  // A probe expects an answer, so it counts as traffic.
  if (packet.size == 0) {
    if (packet.candidate != 0) packet.path = first_path_to(candidates.endpoints[packet.candidate - 1]);
    return;
  }

  auto& calling = session.calling;
  const Nanoseconds last_sent = std::exchange(calling.last_sent, now_.steady);
  if (heard >= last_sent || now_.steady - last_sent > kEndOfExchange) {
    calling.next_probe = now_.steady + kProbeInterval;
    calling.turn = 0;
  }
  if (now_.steady < calling.next_probe || probe_) return;
  calling.next_probe = now_.steady + kProbeInterval;
  for (size_t tries = 0; tries < candidates.count && !probe_; ++tries) {
    const Endpoint& next = candidates.endpoints[calling.turn++ % candidates.count];
    if (next != packet.path.remote) probe_ = {place, next, calling.turn > candidates.count};
  }
}

// The probe is a copy, so the peer takes whichever comes first and drops the other as a replay. At first the
// copy follows. Later it leads, and draws the answer to its way, in case only the way back is blocked.
void Pipeline::send_with_probe(Burst& sealed) {
  const Copy probe = std::exchange(probe_, std::nullopt).value();
  const Packet& original = sealed[probe.place];
  Packet copy = original;
  if (!io_.allocate(copy)) return send(sealed.packets());
  copy.data -= wire::kHeaderSize;
  copy.size = original.size;
  std::copy_n(original.data, original.size, copy.data);
  copy.path = first_path_to(probe.to);
  copy.origin = Origin::kProbe;

  if (probe.leads) send({&copy, 1});
  send(sealed.packets());
  if (!probe.leads) send({&copy, 1});
}

}  // namespace axle
