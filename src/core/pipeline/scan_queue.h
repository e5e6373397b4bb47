#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <optional>

#include "core/endpoint_hash.h"
#include "core/pipeline/packet.h"

namespace axle {

// Masked datagrams from unknown sources, waiting to be tried against every peer. Source addresses are hashed
// into lanes that are served in turn, and a full queue sheds from its longest lane, so one source cannot
// crowd out the rest. Against a flood whose sources are all different, those that call again have a lane to
// themselves. All the IPv6 addresses of one site are one source.
class ScanQueue {
 public:
  static constexpr size_t kCapacity = 256;

  ScanQueue() {
    for (size_t i = 0; i < kCapacity; ++i) next_[i] = static_cast<uint16_t>(i + 1);
  }

  bool empty() const { return size_ == 0; }
  // More is coming than can be scanned.
  bool is_crowded() const { return size_ > kCapacity / 2; }

  // Returns the packet that had to go for lack of room, which may be this one.
  std::optional<Packet> push(const Packet& packet, uint64_t address_hash) {
    auto lane = static_cast<size_t>((address_hash >> 32) * kFavouredLane >> 32);
    // One whose lane is long may well be the flood.
    if (is_crowded() && calls_again(address_hash, packet.path.remote) &&
        lengths_[lane] < 4 * kCapacity / kLanes)
      lane = kFavouredLane;
    // A search would cost more than all else that junk does. A flood's lane is seen with each of its
    // datagrams, and the others in turn.
    for (const size_t other : {lane, looked_at_++ % kLanes}) {
      if (lengths_[other] >= lengths_[longest_]) longest_ = other;
    }
    std::optional<Packet> shed;
    if (size_ == kCapacity) {
      if (lengths_[longest_] <= lengths_[lane] + 1) return packet;
      shed = pop_from(longest_);
    }

    const uint16_t slot = first_free_;
    first_free_ = next_[slot];
    packets_[slot] = packet;
    (lengths_[lane] == 0 ? heads_[lane] : next_[tails_[lane]]) = slot;
    tails_[lane] = slot;
    ++lengths_[lane];
    ++size_;
    occupied_ |= uint64_t{1} << lane;
    return shed;
  }

  // The queue must not be empty.
  Packet pop() {
    const auto after_last = static_cast<int>(last_lane_ + 1);
    last_lane_ = (after_last + std::countr_zero(std::rotr(occupied_, after_last))) % kLanes;
    return pop_from(last_lane_);
  }

 private:
  static constexpr size_t kLanes = 64;
  static constexpr size_t kFavouredLane = kLanes - 1;
  // Enough to remember a source through a few milliseconds of a flood.
  static constexpr unsigned kCallerBits = 14;

  // True for a source's 2nd, 4th, and so on to its 128th datagram, so junk that repeats soon loses the
  // favour.
  bool calls_again(uint64_t address_hash, const Endpoint& source) {
    // The hash is of a whole site, whose hosts each call for themselves.
    const IpAddress& address = source.address;
    const uint64_t host =
        address.word(0) == 0 ? 0 : hash_endpoint({address_hash, ~address_hash, 0}, address, 0);
    const uint64_t endpoint_hash = address_hash + host + source.port * uint64_t{0x9e37'79b9'7f4a'7c15};
    uint32_t& caller = callers_[static_cast<size_t>(endpoint_hash >> (64 - kCallerBits))];
    const auto tag = static_cast<uint32_t>(endpoint_hash >> (32 - kCallerBits)) & ~uint32_t{0xff};
    const uint32_t calls = (caller ^ tag) <= 0xff ? std::min((caller ^ tag) + 1, 0xffU) : 1;
    caller = tag | calls;
    return calls > 1 && std::has_single_bit(calls);
  }

  Packet pop_from(size_t lane) {
    const uint16_t slot = heads_[lane];
    heads_[lane] = next_[slot];
    next_[slot] = first_free_;
    first_free_ = slot;
    --size_;
    if (--lengths_[lane] == 0) occupied_ ^= uint64_t{1} << lane;
    return packets_[slot];
  }

  std::array<Packet, kCapacity> packets_;
  std::array<uint16_t, kCapacity> next_;  // in the slot's lane, or among the free slots
  std::array<uint16_t, kLanes> heads_{};
  std::array<uint16_t, kLanes> tails_{};
  std::array<uint16_t, kLanes> lengths_{};
  std::array<uint32_t, size_t{1} << kCallerBits> callers_{};  // a tag, and a count in the low byte
  uint64_t occupied_ = 0;
  size_t longest_ = 0;
  size_t looked_at_ = 0;
  size_t last_lane_ = 0;
  size_t size_ = 0;
  uint16_t first_free_ = 0;
};

}  // namespace axle
