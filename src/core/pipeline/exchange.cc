// Brings each packet to the worker that owns the session half it needs. Packets that leave a burst are
// replaced by those that other workers hold for this one, which keeps the cipher's lanes full.
#include <algorithm>
#include <bit>
#include <utility>

#include "core/pipeline/pipeline.h"

namespace axle {

using Crossing = Handoff::Stage;

void Pipeline::exchange_to_open(Burst& burst) {
  hand_over(Crossing::kOpen, burst);
  const size_t own = burst.size();
  take_over(Crossing::kOpen, burst);
  // A receive half may have moved on while its packets were in the ring.
  if (burst.size() != own) hand_over(Crossing::kOpen, burst);

  const auto share = static_cast<uint32_t>(burst.size() / worker_count_);
  for (size_t other = 0; other < worker_count_; ++other) {
    if (other == worker_) continue;
    handoff_.ring(Crossing::kSeal, worker_, other).prepare_push(share);
    handoff_.ring(Crossing::kSeal, other, worker_).prepare_to_look();
  }
}

void Pipeline::exchange_to_seal(Burst& burst) {
  hand_over(Crossing::kSeal, burst);
  burst.take_from(to_seal_);
  for (size_t other = 0; other < worker_count_; ++other) {
    if (other != worker_) handoff_.ring(Crossing::kSeal, other, worker_).prepare_pop(kMaxBurst);
  }
}

// Work that another worker has paid for goes before new work, or an overloaded hub would drop it.
bool Pipeline::serve_other_workers() {
  constexpr int kMostBursts = 4;
  // If another burst is about to come from the network, a part of one waits to fill its gaps, and meanwhile
  // its bytes cross over from the other core's cache. Bursts may have no gaps, so the wait is bounded.
  constexpr unsigned kMostRoundsToWait = 4;
  rounds_waited_ = to_seal_.empty() ? 0 : rounds_waited_ + 1;
  const bool may_wait = std::exchange(expects_more_, false) && rounds_waited_ < kMostRoundsToWait;
  bool busy = false;
  for (int i = 0; i < kMostBursts; ++i) {
    take_over(Crossing::kOpen, chore_);
    const bool had_full_burst = chore_.full();
    busy |= !chore_.empty();
    if (!chore_.empty()) open_and_forward(chore_);

    take_over(Crossing::kSeal, to_seal_);
    const bool has_full_burst = to_seal_.full();
    busy |= !to_seal_.empty();
    if (has_full_burst || (!to_seal_.empty() && !may_wait)) {
      seal(to_seal_);
      rounds_waited_ = 0;
    }
    if (!had_full_burst && !has_full_burst) break;
  }
  return busy;
}

void Pipeline::hand_over(Crossing stage, Burst& burst) {
  std::array<uint8_t, kMaxBurst> owners;
  uint64_t others = 0;
  for (size_t i = 0; i < burst.size(); ++i) {
    const Link& link = link_of(burst[i]);
    owners[i] = !link.exists() ? worker_  // removed on the way; the stage drops it
                : stage == Crossing::kSeal
                    ? link.send_owner
                    : region_.session(link).receive_owner.load(std::memory_order_acquire);
    others |= uint64_t{1} << owners[i];
  }
  others &= ~(uint64_t{1} << worker_);
  if (others == 0) return;
  handed_to_ |= others;
  stage_ = stage == Crossing::kSeal ? Stage::kSeal : Stage::kOpen;
  keep_those_that_leave(burst, owners);

  std::array<uint8_t, kMaxBurst> picked;
  // Owners are as good as random, so this does not branch on them.
  const auto pick_for = [&](int owner) {
    size_t count = 0;
    for (size_t i = 0; i < burst.size(); ++i) {
      picked[count] = static_cast<uint8_t>(i);
      count += owners[i] == owner ? 1 : 0;
    }
    return count;
  };
  const auto picked_packet = [&](size_t index) -> const Packet& { return burst[picked[index]]; };

  for (; others != 0; others &= others - 1) {
    const int owner = std::countr_zero(others);
    const size_t count = pick_for(owner);
    for (size_t i = handoff_.ring(stage, worker_, owner).push(count, picked_packet); i < count; ++i) {
      before_seal_ = picked_packet(i);
      drop(picked_packet(i), Counter::kDropWorkerHandoffFull);
    }
  }
  const size_t kept = pick_for(worker_);
  burst.clear();
  for (size_t i = 0; i < kept; ++i) burst.append() = picked_packet(i);
}

// One that cannot be kept is dropped, and gets an owner that does not exist.
void Pipeline::keep_those_that_leave(Burst& burst, std::span<uint8_t> owners) {
  const auto is_lent_and_leaves = [&](size_t i) {
    return burst[i].buffer == nullptr && owners[i] != worker_;
  };
  std::array<Packet*, kMaxBurst> lent;
  size_t count = 0;
  for (size_t i = 0; i < burst.size(); ++i) {
    if (is_lent_and_leaves(i)) [[unlikely]]
      lent[count++] = &burst[i];
  }
  if (count == 0) return;
  io_.keep({lent.data(), count});
  for (size_t i = 0; i < burst.size(); ++i) {
    if (!is_lent_and_leaves(i)) continue;
    drop_unkept(burst[i], Counter::kDropWorkerHandoffFull);
    owners[i] = Packet::kAnyWorker;
  }
}

void Pipeline::take_over(Crossing stage, Burst& burst) {
  const size_t own = burst.size();
  uint8_t& last_served = last_served_[static_cast<size_t>(stage)];
  for (size_t i = 0, from = last_served; i < worker_count_ && !burst.full(); ++i) {
    from = from + 1 == worker_count_ ? 0 : from + 1;
    const size_t count = from == worker_ ? 0 : handoff_.ring(stage, from, worker_).pop(burst.spare());
    if (count != 0) last_served = static_cast<uint8_t>(from);
    burst.grow(count);
  }
  const size_t header = stage == Crossing::kSeal ? wire::kHeaderSize : 0;
  const size_t tag = stage == Crossing::kSeal ? wire::kTagSize : 0;
  for (const Packet& packet : burst.packets().subspan(own)) {
    prefetch_for_writing(packet.data - header, header + packet.size + tag);
    if (stage == Crossing::kSeal) region_.session(link_of(packet)).prefetch_send_half();
  }
}

}  // namespace axle
