// Stage 1: whose datagram is it? Sets `peer` and unmasks the header. Nothing is authenticated yet.
#include "core/pipeline/header_mask.h"
#include "core/pipeline/pipeline.h"

namespace axle {

void Pipeline::identify_plain(Burst& burst) {
  burst.sift([&](Packet& packet, size_t) {
    packet.peer = wire::Header::read(packet.data).sender;
    const Link& link = link_of(packet.peer);
    if (!link.exists()) return drop(packet, Counter::kDropUdpUnknownPeer);
    if (is_likely_ours(packet)) region_.session(link).prefetch_receive_half();
    return true;
  });
}

// The sender's id is hidden, so the source endpoint suggests whose key to try.
void Pipeline::identify_masked(Burst& burst) {
  const PeerHints& hints = region_.header().by_endpoint;
  const size_t count = burst.size();

  std::array<uint64_t, kMaxBurst> hashes;
  for (size_t i = 0; i < count; ++i) {
    hashes[i] = region_.hash(burst[i].path.remote);
    hints.prefetch(hashes[i]);
  }

  std::array<PeerId, kMaxBurst> guesses;
  for (size_t i = 0; i < count; ++i) {
    guesses[i] = hints.first(hashes[i]);
    __builtin_prefetch(&link_of(guesses[i]));
  }

  size_t jobs = 0;
  for (size_t i = 0; i < count; ++i) {
    const Link& link = link_of(guesses[i]);
    if (!link.exists()) {
      guesses[i] = {};
      continue;
    }
    Session& session = region_.session(link);
    __builtin_prefetch(&session.receive_link);
    if (is_likely_ours(burst[i])) session.prefetch_receive_half();
    prepare_mask(mask_jobs_[jobs++], session.receive_link, burst[i].bytes());
  }
  cipher_->mask({mask_jobs_.data(), jobs});

  std::array<Packet*, kMaxBurst> missed;
  size_t missed_count = 0;
  for (size_t i = 0, job = 0; i < count; ++i) {
    if (guesses[i] == PeerId{} || !unmask_if_from(burst[i], guesses[i], mask_jobs_[job++])) {
      missed[missed_count++] = &burst[i];
    }
  }
  if (missed_count == 0) [[likely]]
    return;

  try_other_hints({missed.data(), missed_count});
  burst.sift([&](const Packet& packet, size_t) {
    if (packet.peer != PeerId{}) return true;
    queue_for_scan(packet);
    return false;
  });
}

// Tries every peer that was heard at the same endpoint or just the same address, as after a NAT changed a
// port.
void Pipeline::try_other_hints(std::span<Packet* const> packets) {
  struct Attempt {
    Packet* packet;
    PeerId peer;
  };
  std::array<Attempt, kMaxBurst> attempts;
  size_t count = 0;

  const auto run_attempts = [&] {
    cipher_->mask({mask_jobs_.data(), count});
    for (size_t i = 0; i < count; ++i) {
      Packet& packet = *attempts[i].packet;
      if (packet.peer == PeerId{}) unmask_if_from(packet, attempts[i].peer, mask_jobs_[i]);
    }
    count = 0;
  };

  const RegionHeader& header = region_.header();
  for (Packet* packet : packets) {
    if (count + 2 * PeerHints::kWays > kMaxBurst) run_attempts();
    packet->unhinted = true;
    const size_t first = count;
    const auto attempt = [&](PeerId peer) {
      const auto is_same = [peer](const Attempt& other) { return other.peer == peer; };
      if (!link_of(peer).exists() || std::any_of(&attempts[first], attempts.data() + count, is_same)) return;
      prepare_mask(mask_jobs_[count], session_of(peer).receive_link, packet->bytes());
      attempts[count++] = {packet, peer};
    };
    header.by_endpoint.for_each(region_.hash(packet->path.remote), attempt);
    header.by_address.for_each(region_.hash(packet->path.remote.address), attempt);
  }
  run_attempts();
}

}  // namespace axle
