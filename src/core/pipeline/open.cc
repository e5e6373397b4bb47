// Stage 2: checks the header, then verifies and decrypts. It changes no session.
#include "core/pipeline/pipeline.h"

namespace axle {
namespace {

// The header is not authenticated. Without the last test, flipping the keepalive flag of a data packet would
// swallow it and use up its sequence number.
bool is_well_formed(const wire::Header& header, size_t text_size) {
  return header.version == wire::kVersion && header.epoch != 0 &&
         header.flags == (text_size == 0 ? wire::kKeepalive : 0);
}

}  // namespace

void Pipeline::open(Burst& burst) {
  stage_ = Stage::kOpen;
  size_t jobs = 0;
  burst.sift([&](Packet& packet, size_t) {
    const Link& link = link_of(packet.peer);
    if (!link.exists()) return drop(packet, Counter::kDropUdpUnknownPeer);
    Session& session = region_.session(link);

    const wire::Header header = wire::Header::read(packet.data);
    const auto text_size = static_cast<uint32_t>(packet.size - wire::kOverhead);
    if (!is_well_formed(header, text_size)) return reject(packet, Counter::kRejectedMalformed);

    const Key* key = &session.receive.key;
    if (header.epoch != session.receive.epoch) [[unlikely]] {
      if (header.epoch < session.receive.epoch && !may_check_stale(session))
        return reject(packet, Counter::kRejectedStaleEpoch);
      key = &candidate_key(session, header.epoch);
    }
    session.window(settings().replay_window).prefetch(header.sequence);
    __builtin_prefetch(&region_.mark(link), 1);
    aead_jobs_[jobs++] = {key, header.sequence, packet.data + wire::kHeaderSize, text_size, false};
    return true;
  });
  if (candidate_count_ != 0) cipher_->derive({candidates_.data(), candidate_count_});
  cipher_->open({aead_jobs_.data(), jobs});
}

// A datagram with an old epoch is dropped either way. Opening a few of them tells a peer whose clock has
// stepped back from junk, so that `status` can name the cure.
bool Pipeline::may_check_stale(const Session& session) {
  using namespace std::chrono_literals;
  const Nanoseconds last_found(session.stale_steady_ns.load(std::memory_order_relaxed));
  if (now_.steady < stale_check_allowed_at_ || now_.steady - last_found < 1s) return false;
  stale_check_allowed_at_ = now_.steady + 1ms;
  return true;
}

// Where the key will be once the burst's keys are derived. A peer that has restarted sends many packets under
// its new epoch, so the last one is often the one to use.
const Key& Pipeline::candidate_key(const Session& session, Epoch epoch) {
  if (candidate_count_ != 0) {
    const KeyJob& last = candidates_[candidate_count_ - 1];
    if (last.link == &session.receive_link && last.epoch == epoch) return last.key;
  }
  __builtin_prefetch(&session.receive_link);
  KeyJob& candidate = candidates_[candidate_count_++];
  candidate = {&session.receive_link, epoch, {}};
  return candidate.key;
}

}  // namespace axle
