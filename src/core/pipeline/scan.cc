// The slow side of stage 1: a masked datagram from an unknown source is tried against every peer's key.
// Anyone can ask for that, so it gets a fixed share of the worker's time, in slices short enough not to delay
// the relay.
#include "core/pipeline/header_mask.h"
#include "core/pipeline/pipeline.h"

namespace axle {
namespace {

constexpr int kShareDivisor = 4;
// Time that a quiet spell saves up, so that a roaming peer is found without waiting.
constexpr Nanoseconds kMostSaved = std::chrono::milliseconds(10);
constexpr size_t kKeysPerSlice = 512;
// A slice that seems to take longer was interrupted, perhaps by a suspend.
constexpr Nanoseconds kLongestCharge = std::chrono::milliseconds(10);

// Among 65,534 keys, some wrong one would often uncover its own id by chance. The flags add seven bits.
bool has_known_flags(const MaskJob& job, const Packet& packet) {
  return (peek_under_mask(job, packet) >> 8 & 0xff & ~uint32_t{wire::kKeepalive}) == 0;
}

}  // namespace

void Pipeline::queue_for_scan(const Packet& packet) {
  const std::optional<Packet> shed = scan_queue_.push(packet, region_.hash(packet.path.remote.address));
  if (shed) drop(*shed, Counter::kDropUdpScanBudget);
}

bool Pipeline::scan() {
  if ((!scanning_ && scan_queue_.empty()) || now_.steady < scan_allowed_at_) return false;

  const Nanoseconds start = io_.now().steady;
  for (size_t tried = 0; tried < kKeysPerSlice && !chore_.full() && (scanning_ || !scan_queue_.empty());) {
    tried += scan_step(chore_);
  }
  const Nanoseconds spent = std::min(io_.now().steady - start, kLongestCharge);
  scan_allowed_at_ = std::max(scan_allowed_at_, start - kMostSaved) + kShareDivisor * spent;

  open_and_forward(chore_);
  return true;
}

// Tries the next burst of keys on the current datagram. Returns the cost, in keys.
size_t Pipeline::scan_step(Burst& found) {
  if (!scanning_) {
    scanning_ = scan_queue_.pop();
    scan_cursor_ = 1;
    // An earlier datagram from the same source may have been found while this one waited.
    Packet* packet = &*scanning_;
    try_other_hints({&packet, 1});
  }
  Packet& packet = *scanning_;

  const LinkTable& links = generation_->links;
  std::array<PeerId, kMaxBurst> peers;
  size_t count = 0;
  if (packet.peer == PeerId{}) {
    for (; count < kMaxBurst && (scan_cursor_ = links.next(region_.tables(), scan_cursor_)) < links.id_limit;
         ++count) {
      peers[count] = PeerId{static_cast<uint16_t>(scan_cursor_++)};
      prepare_mask(mask_jobs_[count], session_of(peers[count]).receive_link, packet.bytes());
    }
    cipher_->mask({mask_jobs_.data(), count});
    for (size_t i = 0; i < count; ++i) {
      if (has_known_flags(mask_jobs_[i], packet) && unmask_if_from(packet, peers[i], mask_jobs_[i])) break;
    }
  }

  if (packet.peer != PeerId{}) {
    found.append() = packet;
    scanning_.reset();
  } else if (scan_cursor_ >= links.id_limit) {
    drop(packet, Counter::kDropUdpUnknownPeer);
    scanning_.reset();
  }
  return count + 1;
}

}  // namespace axle
