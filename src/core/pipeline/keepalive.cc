// Keepalives: each worker sweeps the links whose send half it owns, one burst for each round.
#include <sodium.h>

#include "core/pipeline/pipeline.h"

namespace axle {

bool Pipeline::send_keepalives() {
  if (settings().keepalive.count() == 0 || generation_->is_standby) return false;
  if (keepalive_cursor_ == 0) {
    const bool is_due = now_.steady >= keepalive_due_;
    if (!is_due && swept_links_serial_ == generation_->links_serial) return false;
    // A new link or a new endpoint does not wait for the interval.
    sweeping_newer_than_ = is_due ? 0 : swept_links_serial_;
    swept_links_serial_ = generation_->links_serial;
    if (is_due) keepalive_due_ = now_.steady + jittered(settings().keepalive);
  }

  const LinkTable& links = generation_->links;
  for (; chore_.size() + Candidates::kMost < kMaxBurst &&
         (keepalive_cursor_ = links.next(region_.tables(), keepalive_cursor_)) < links.id_limit;
       ++keepalive_cursor_) {
    Packet packet{};
    packet.peer = PeerId{static_cast<uint16_t>(keepalive_cursor_)};
    packet.origin = Origin::kKeepalive;
    const Link& link = link_of(packet.peer);
    if (link.send_owner != worker_ || link.serial <= sweeping_newer_than_ || !has_way_to(link)) continue;

    if (link.candidates != 0) add_candidate_keepalives(link, packet);
    add_keepalive(packet);
  }
  if (keepalive_cursor_ >= links.id_limit) keepalive_cursor_ = 0;
  seal(chore_);
  return true;
}

bool Pipeline::add_keepalive(const Packet& keepalive) {
  Packet packet = keepalive;
  if (!io_.allocate(packet)) {
    count_send_failure(counters(), Origin::kKeepalive, Counter::kSendFailedQueueFull);
    return false;
  }
  chore_.append() = packet;
  return true;
}

// A fixed beat would give away a protocol whose headers are masked.
Nanoseconds Pipeline::jittered(Nanoseconds interval) {
  if (!settings().masked) return interval;

  const std::array<uint64_t, 2> input{worker_, ++jitter_count_};
  std::array<uint8_t, crypto_shorthash_BYTES> random;
  static_assert(sizeof(HashSeed) >= crypto_shorthash_KEYBYTES);
  crypto_shorthash(random.data(), reinterpret_cast<const uint8_t*>(input.data()), sizeof input,
                   reinterpret_cast<const uint8_t*>(region_.header().seed.data()));
  return interval - Nanoseconds(load<uint64_t>(random.data()) % (interval.count() / 2 + 1));
}

}  // namespace axle
