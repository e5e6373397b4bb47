// Keepalives: each worker sweeps the links whose send half it owns, one burst for each round.
#include <sodium.h>

#include "core/pipeline/pipeline.h"

namespace axle {

bool Pipeline::send_keepalives() {
  if (settings().keepalive.count() == 0) return false;
  if (keepalive_cursor_ == 0) {
    const bool is_due = now_.steady >= keepalive_due_;
    if (!is_due && swept_links_serial_ == generation_->links_serial) return false;
    // A new link or a new endpoint does not wait for the interval.
    sweeping_newer_than_ = is_due ? 0 : swept_links_serial_;
    swept_links_serial_ = generation_->links_serial;
    if (is_due) keepalive_due_ = now_.steady + keepalive_interval();
  }

  const LinkTable& links = generation_->links;
  for (; chore_.size() + Candidates::kMost < kMaxBurst &&
         (keepalive_cursor_ = links.next(region_.tables(), keepalive_cursor_)) < links.id_limit;
       ++keepalive_cursor_) {
    Packet packet{};
    packet.peer = PeerId{static_cast<uint16_t>(keepalive_cursor_)};
    packet.origin = Origin::kKeepalive;
    const Link& link = link_of(packet.peer);
    if (link.send_owner != worker_ || link.serial <= sweeping_newer_than_) continue;
    if (!link.endpoint.is_set() && !region_.session(link).path.read_or_unset().remote.is_set()) continue;

    if (link.candidates != 0) add_candidate_keepalives(link, packet);
    add_keepalive(packet);
  }
  if (keepalive_cursor_ >= links.id_limit) keepalive_cursor_ = 0;
  seal(chore_);
  return true;
}

void Pipeline::add_keepalive(const Packet& keepalive) {
  Packet packet = keepalive;
  if (io_.allocate(packet)) {
    chore_.append() = packet;
  } else {
    count_send_failure(counters(), Origin::kKeepalive, Counter::kSendFailedQueueFull);
  }
}

// A fixed beat would give away a protocol whose headers are masked.
Nanoseconds Pipeline::keepalive_interval() {
  const Nanoseconds whole = settings().keepalive;
  if (!settings().masked) return whole;

  const std::array<uint64_t, 2> input{worker_, ++keepalive_count_};
  std::array<uint8_t, crypto_shorthash_BYTES> random;
  static_assert(sizeof(HashSeed) >= crypto_shorthash_KEYBYTES);
  crypto_shorthash(random.data(), reinterpret_cast<const uint8_t*>(input.data()), sizeof input,
                   reinterpret_cast<const uint8_t*>(region_.header().seed.data()));
  return whole - Nanoseconds(load<uint64_t>(random.data()) % (whole.count() / 2 + 1));
}

}  // namespace axle
