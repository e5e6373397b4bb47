#pragma once

#include <array>

#include "core/instant.h"
#include "core/pipeline/packet.h"
#include "core/region/engine_block.h"
#include "dataplane/next_hops.h"

namespace axle {

// Sealed datagrams whose next hop is being resolved, in order of arrival. Each next hop has a cap, so one
// that never answers leaves room for the others.
class WaitingRoom {
 public:
  static constexpr size_t kCapacity = 1024;
  static constexpr size_t kPerHop = 128;
  static constexpr Nanoseconds kPatience = std::chrono::seconds(3);

  struct Entry {
    Packet packet;
    NeighbourRequest hop;
    Nanoseconds since;
  };

  size_t size() const { return size_; }
  bool has_room_for(const NeighbourRequest& hop) const { return hops_[slot_of(hop)].waiting < kPerHop; }
  // Whether the oldest entry has to go before another comes.
  bool is_full() const { return size_ == kCapacity; }
  bool has_expired(Nanoseconds now) const { return size_ != 0 && now - entries_[first_].since >= kPatience; }

  void push(const Entry& entry) {
    entries_[(first_ + size_++) % kCapacity] = entry;
    ++hops_[slot_of(entry.hop)].waiting;
  }

  Entry pop() {
    const Entry& entry = entries_[first_];
    first_ = (first_ + 1) % kCapacity;
    --size_;
    --hops_[slot_of(entry.hop)].waiting;
    return entry;
  }

  // Whether to ask the control process for this hop now. The kernel does its own retries.
  bool should_ask(const NeighbourRequest& hop, Nanoseconds now) {
    Hop& state = hops_[slot_of(hop)];
    if (state.asked_for == hop && now - state.asked_at < std::chrono::milliseconds(250)) return false;
    state.asked_for = hop;
    state.asked_at = now;
    return true;
  }

 private:
  // Hops that share a slot share a cap. Those on one subnet of up to 4,096 addresses never do.
  struct Hop {
    Nanoseconds asked_at{};
    NeighbourRequest asked_for;
    uint32_t waiting = 0;
  };
  static size_t slot_of(const NeighbourRequest& hop) {
    return (neighbour_slot(hop.address, 12) + 512 * size_t{hop.port}) % 4096;
  }

  std::array<Entry, kCapacity> entries_;
  size_t first_ = 0;
  size_t size_ = 0;
  std::array<Hop, 4096> hops_;
};

}  // namespace axle
