// Header masks and session keys, one in each lane: a single BLAKE2b compression from the link key's midstate.
#pragma once

#include "core/crypto/blake2b.h"
#include "core/crypto/lanes/kernels.h"
#include "core/crypto/lanes/lane_type.h"

namespace axle::lanes {

// Either message is the first 16 bytes of its label, then the 16 at the job's `tag`.
struct HeaderMask {
  static constexpr const char* kLabel = kMaskLabel;
  static constexpr unsigned kSize = sizeof kMaskLabel - 1 + wire::kTagSize;
  static constexpr unsigned kWordsWanted = 3;
};

struct SessionKey {
  static constexpr const char* kLabel = kSessionLabel;
  static constexpr unsigned kSize = sizeof kSessionLabel - 1 + sizeof(Epoch);
  static constexpr unsigned kWordsWanted = 4;
};

// Wide is L or Twice<L>.
template <typename L, typename Wide, typename Message>
class Hashes {
 public:
  static void hash(MaskJob* jobs, unsigned count) {
    for (unsigned done = 0; done < count;) {
      const unsigned left = count - done;
      if (left > kLanes64<L>) {
        done += hash_group<Wide>(jobs + done, left);
      } else if (left > kMostInScalar) {
        done += hash_group<L>(jobs + done, left);
      } else {
        done += hash_group<Scalar>(jobs + done, left);
      }
    }
  }

 private:
  // One compression takes about half as long in general registers as in vectors.
  static constexpr unsigned kMostInScalar = 1;

  struct Scalar : blake2b::OneLane {
    static void load_columns(const uint8_t* const* from, size_t at, U64 (&out)[2]) {
      __builtin_memcpy(out, *from + at, sizeof out);
    }
  };

  // Takes as many jobs as there are lanes, and returns how many.
  template <typename Group>
  [[gnu::noinline]] static unsigned hash_group(MaskJob* jobs, unsigned available) {
    using U64 = typename Group::U64;
    constexpr unsigned kLanes = kLanes64<Group>;
    const unsigned count = lesser(available, kLanes);
    const uint8_t* keys[kLanes];
    const uint8_t* tags[kLanes];
    for (unsigned lane = 0; lane < kLanes; ++lane) {
      const MaskJob& job = jobs[lesser(lane, count - 1)];
      keys[lane] = reinterpret_cast<const uint8_t*>(job.key);
      tags[lane] = job.tag;
    }

    U64 state[8], words[2];
#pragma GCC unroll 4
    for (unsigned i = 0; i < 8; i += 2) {
      Group::load_columns(keys, offsetof(LinkKey, midstate) + 8 * i, words);
      state[i] = words[0];
      state[i + 1] = words[1];
    }
    Group::load_columns(tags, 0, words);
    const U64 block[16] = {U64{} + load_vector<uint64_t>(Message::kLabel),
                           U64{} + load_vector<uint64_t>(Message::kLabel + 8), words[0], words[1]};
    blake2b::compress<Group>(state, block, blake2b::kBlockSize + Message::kSize, true);

    uint64_t pads[Message::kWordsWanted][kLanes];
    for (unsigned i = 0; i < Message::kWordsWanted; ++i) store_vector(pads[i], state[i]);
    for (unsigned lane = 0; lane < count; ++lane) {
      auto* pad = reinterpret_cast<uint8_t*>(&jobs[lane].pad);
      store_vector(pad, Bytes16{pads[0][lane], pads[1][lane]});
      for (unsigned i = 2; i < Message::kWordsWanted; ++i) store_vector(pad + 8 * i, pads[i][lane]);
    }
    return count;
  }
};

}  // namespace axle::lanes
