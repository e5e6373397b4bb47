#pragma once

#include "core/crypto/cipher.h"
#include "core/pipeline/packet.h"

namespace axle {

inline void prepare_mask(MaskJob& job, const LinkKey& key, ConstBytes datagram) {
  job.key = &key;
  job.tag = datagram.last(wire::kTagSize).data();
}

// Masks or unmasks: it is its own inverse.
inline void apply_mask(const MaskJob& job, uint8_t* header) {
  static_assert(wire::kHeaderSize == 20);
  const uint8_t* pad = job.pad.data();
  store(header, load<uint32_t>(header) ^ load<uint32_t>(pad));
  store(header + 4, load<uint64_t>(header + 4) ^ load<uint64_t>(pad + 4));
  store(header + 12, load<uint64_t>(header + 12) ^ load<uint64_t>(pad + 12));
}

// The version, the flags and the sender that the mask would uncover, from the low byte up.
inline uint32_t peek_under_mask(const MaskJob& job, const Packet& datagram) {
  return load_le<uint32_t>(datagram.data) ^ load_le<uint32_t>(job.pad.data());
}

// If the mask uncovers version 1 and the id of the peer whose key made it, the datagram claims to be that
// peer's.
inline bool unmask_if_from(Packet& packet, PeerId peer, const MaskJob& job) {
  if ((peek_under_mask(job, packet) & 0xffff'00ff) != (uint32_t{number(peer)} << 16 | wire::kVersion))
    return false;
  apply_mask(job, packet.data);
  packet.peer = peer;
  return true;
}

// Tries guesses at who sent which datagram, a burst of masks at a time.
class MaskTrials {
 public:
  MaskTrials(Cipher& cipher, std::array<MaskJob, kMaxBurst>& jobs) : cipher_(cipher), jobs_(jobs) {}

  void add(Packet& packet, PeerId peer, const LinkKey& key) {
    if (count_ == kMaxBurst) run();
    prepare_mask(jobs_[count_], key, packet.bytes());
    guesses_[count_++] = {&packet, peer};
  }

  // Unmasks each datagram whose sender was among the guesses.
  void run() {
    cipher_.mask({jobs_.data(), count_});
    for (size_t i = 0; i < count_; ++i) {
      Packet& packet = *guesses_[i].packet;
      // Among 65,534 keys, some wrong one would often uncover its own id by chance. The flags add seven bits.
      const bool has_known_flags =
          (peek_under_mask(jobs_[i], packet) >> 8 & 0xff & ~uint32_t{wire::kKeepalive}) == 0;
      if (has_known_flags && packet.peer == PeerId{}) unmask_if_from(packet, guesses_[i].peer, jobs_[i]);
    }
    count_ = 0;
  }

 private:
  struct Guess {
    Packet* packet;
    PeerId peer;
  };

  Cipher& cipher_;
  std::array<MaskJob, kMaxBurst>& jobs_;
  std::array<Guess, kMaxBurst> guesses_;
  size_t count_ = 0;
};

}  // namespace axle
