// The slow side of stage 1: a masked datagram from an unknown source is tried against every peer's key.
// Anyone can ask for that, so it gets a fixed share of the worker's time, in slices short enough not to delay
// the relay. A flood brings far more datagrams than can be scanned, so then half of the share goes to trying
// many of them against the few peers that have just fallen silent.
#include "core/pipeline/header_mask.h"
#include "core/pipeline/pipeline.h"

namespace axle {
namespace {

constexpr size_t kKeysPerSlice = 512;
constexpr Nanoseconds kSurveyInterval = std::chrono::milliseconds(100);

}  // namespace

void Pipeline::queue_for_scan(const Packet& packet) {
  const std::optional<Packet> shed =
      scan_queue_.push(packet, region_.hash(packet.path.remote.address, kSiteBits));
  if (shed) drop(*shed, Counter::kDropUdpScanBudget);
}

void Pipeline::try_silent_peers(std::span<const Miss> misses) {
  const std::span<const PeerId> peers = silent_peers_.peers();
  if (peers.empty() || !silent_share_.allows(now_.steady, is_behind_)) return;

  const Nanoseconds start = io_.now().steady;
  MaskTrials trials(*cipher_, mask_jobs_);
  for (size_t left = std::min(misses.size(), kKeysPerSlice / peers.size()); left > 0; --left) {
    Packet& packet = *misses[turn_++ % misses.size()].packet;
    for (const PeerId peer : peers) guess(trials, packet, peer);
  }
  trials.run();
  const Nanoseconds end = io_.now().steady;
  silent_share_.charge(start, end);
  scan_share_.charge(start, end);
}

bool Pipeline::scan() {
  if (!has_scanning_to_do() || !scan_share_.allows(now_.steady, is_behind_)) return false;

  stage_ = Stage::kIdentify;
  const Nanoseconds start = io_.now().steady;
  if (scan_queue_.is_crowded() && now_.steady >= survey_due_) {
    survey_slice();
  } else {
    for (size_t tried = 0; tried < kKeysPerSlice && !chore_.full() && has_scanning_to_do();) {
      tried += scan_step(chore_);
    }
  }
  scan_share_.charge(start, io_.now().steady);

  open_and_forward(chore_);
  return true;
}

void Pipeline::survey_slice() {
  const auto survey = [&](PeerId peer) { silent_peers_.survey(peer, session_of(peer), now_.steady); };
  generation_->links.visit(region_.tables(), survey_cursor_, kKeysPerSlice, survey);
  if (survey_cursor_ < generation_->links.id_limit) return;
  silent_peers_.finish_survey();
  survey_cursor_ = 0;
  survey_due_ = now_.steady + kSurveyInterval;
}

// Tries the next burst of keys on the current datagram. Returns the cost, in keys.
size_t Pipeline::scan_step(Burst& found) {
  if (!scanning_) {
    scanning_ = scan_queue_.pop();
    scan_cursor_ = 0;
    // An earlier datagram from the same source may have been found while this one waited.
    const Miss miss{&*scanning_, {}};
    try_other_hints({&miss, 1}, PeerHints::kWays);
  }
  Packet& packet = *scanning_;

  size_t count = 0;
  if (packet.peer == PeerId{}) {
    MaskTrials trials(*cipher_, mask_jobs_);
    count = generation_->links.visit(region_.tables(), scan_cursor_, kMaxBurst,
                                     [&](PeerId peer) { guess(trials, packet, peer); });
    trials.run();
  }

  if (packet.peer != PeerId{}) {
    found.append() = packet;
    scanning_.reset();
  } else if (scan_cursor_ >= generation_->links.id_limit) {
    drop(packet, Counter::kDropUdpUnknownPeer);
    scanning_.reset();
  }
  return count + 1;
}

}  // namespace axle
