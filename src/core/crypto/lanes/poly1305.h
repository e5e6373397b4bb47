// Poly1305 as RFC 8439's AEAD uses it, with no associated data, over groups of packets of like length.
//
// A packet takes one lane of its group, or 2, 4 or 8 "ways" where long packets are too few to fill the lanes.
// Of k ways, way j sums blocks j, j + k, j + 2k... by Horner's rule in r^k. Each sum is then multiplied by
// the power of r that its last block is due, and the ways are added up.
#pragma once

#include "core/crypto/lanes/kernels.h"
#include "core/crypto/lanes/poly1305_field.h"

namespace axle::lanes {

// Where in a packet's head block the text's ragged end is kept, padded with zeroes.
inline constexpr unsigned kRaggedEnd = 2 * kPolyBlock;

template <typename L>
class Poly1305Group {
 public:
  // Takes `count` packets from `first` on, each in 2^way_bits lanes. Spoils the tags of later packets.
  [[gnu::noinline]] static void authenticate(Burst& burst, unsigned first, unsigned count,
                                             unsigned way_bits) {
    const Layout layout(burst, first, count, way_bits);
    U64 words[2];
    L::load_columns(layout.head, 0, words);
    words[0] = words[0] & 0x0ffffffc0fffffff;
    words[1] = words[1] & 0x0ffffffc0ffffffc;
    const Factor r = F::factor(F::from_words(words, 0));

    Factor stride = r, due = r;  // r^ways, and r^(1 + the packet's blocks that follow the lane's last)
    for (unsigned bit = 0; bit < way_bits; ++bit) {
      const U64 is_set = U64{} - ((layout.left - 1) >> (4 + bit) & 1);
      due = F::factor(F::select(is_set, F::multiply_add(due.plain, stride, {}), due.plain));
      stride = F::factor(F::multiply_add(stride.plain, stride, {}));
    }

    Number h = F::multiply_add(sum_blocks(layout, stride), due, {});
    for (unsigned distance = 1; distance < layout.ways; distance *= 2) {
      Number other;
#pragma GCC unroll 5
      for (unsigned i = 0; i < F::kLimbs; ++i) other.limb[i] = L::swap_lanes(h.limb[i], distance);
      h = F::carry(F::add(h, other));
    }
    // From here on only each packet's first way counts, where `left` is the size.
    h = F::multiply_add(F::add(h, F::from_words({U64{}, layout.left}, 1)), r, {});

    L::load_columns(layout.head, kPolyBlock, words);
    F::finish(h, F::from_words(words, 0), words);
#pragma GCC unroll 2
    for (unsigned half = 0; half < 2; ++half) {
      uint64_t* tags = burst.tag[half] + first;
      store_vector(tags, words[half]);
      for (unsigned i = 1; way_bits != 0 && i < count; ++i) tags[i] = tags[i << way_bits];
    }
  }

 private:
  using F = Field<L>;
  using U64 = typename L::U64;
  using Number = typename F::Number;
  using Factor = typename F::Factor;

  static constexpr unsigned kLanes = kLanes64<L>;
  static constexpr uint64_t kLaneNumbers[kMaxLanes / 2] = {0, 1, 2,  3,  4,  5,  6,  7,
                                                           8, 9, 10, 11, 12, 13, 14, 15};

  // Where each lane reads. Addresses are worked out in vectors.
  struct Layout {
    [[gnu::always_inline]] Layout(const Burst& burst, unsigned first, unsigned count, unsigned way_bits)
        : ways(1U << way_bits) {
      const U64 lane = load_vector<U64>(kLaneNumbers);
      const U64 start = (lane & (ways - 1)) << 4;
      store_vector(head, (lane >> way_bits << 6) + reinterpret_cast<uintptr_t>(burst.head[first]));
      store_vector(text, spread(burst.text + first, way_bits) + start);
      left = spread(burst.size + first, way_bits) - start;
      for (unsigned i = first; i < first + count; ++i) {
        const auto size = static_cast<unsigned>(burst.size[i]);
        shortest = lesser(size, shortest);
        longest = size > longest ? size : longest;
      }
    }

    const uint8_t* head[kLanes];
    const uint8_t* text[kLanes];  // the lane's first block
    U64 left;                     // bytes from there on, negative if the text ends before it
    unsigned shortest = UINT16_MAX, longest = 0;
    unsigned ways;
  };

  // Repeats each entry for its packet's ways.
  template <typename T>
  [[gnu::always_inline]] static U64 spread(const T* entries, unsigned way_bits) {
    if (way_bits == 0) return load_vector<U64>(entries);
    T repeated[kLanes];
    for (unsigned lane = 0; lane < kLanes; ++lane) repeated[lane] = entries[lane >> way_bits];
    return load_vector<U64>(repeated);
  }

  [[gnu::always_inline]] static Number load_block(const uint8_t* const* from, size_t at) {
    U64 words[2];
    L::load_columns(from, at, words);
    return F::from_words(words, 1);
  }

  // All ones in the lanes that have fewer than `bytes` left.
  [[gnu::always_inline]] static U64 lacks(const Layout& layout, size_t bytes) {
    return U64{} - ((layout.left - bytes) >> 63);
  }

  // A lane that lacks a whole block gets its packet's ragged end.
  [[gnu::always_inline]] static Number load_ragged_block(const Layout& layout, size_t at) {
    const U64 whole = load_vector<U64>(layout.text) + at, ragged = load_vector<U64>(layout.head) + kRaggedEnd;
    const uint8_t* from[kLanes];
    store_vector(from, whole ^ ((whole ^ ragged) & lacks(layout, at + kPolyBlock)));
    return load_block(from, 0);
  }

  [[gnu::always_inline]] static Number sum_blocks(const Layout& layout, const Factor& stride) {
    const size_t step = layout.ways * kPolyBlock;
    Number h{};
    size_t at = 0;
    if (step <= layout.shortest) {
      h = load_block(layout.text, 0);
      at = step;
    }
    // Two blocks share one reduction, where there are enough of them to pay for the square.
    if (12 * step <= layout.shortest) {
      const Factor square = F::factor(F::multiply_add(stride.plain, stride, {}));
      for (; at + 2 * step <= layout.shortest; at += 2 * step) {
        const auto blocks =
            F::add_product({load_block(layout.text, at + step)}, load_block(layout.text, at), stride);
        h = F::reduce(F::add_product(blocks, h, square));
      }
    }
    for (; at + step <= layout.shortest; at += step)
      h = F::multiply_add(h, stride, load_block(layout.text, at));
    for (; at < layout.longest; at += step) {
      h = F::select(lacks(layout, at + 1), h, F::multiply_add(h, stride, load_ragged_block(layout, at)));
    }
    return h;
  }
};

// Wide is L or Twice<L>.
template <typename L, typename Wide>
class Poly1305 {
 public:
  static void authenticate(Burst& burst) {
    for (unsigned i = 0; i < burst.count; ++i) {
      const auto ragged = static_cast<unsigned>(burst.size[i] % kPolyBlock);
      store_vector(burst.head[i] + kRaggedEnd, load_first(burst.text[i] + burst.size[i] - ragged, ragged));
    }
    for (unsigned first = 0, count = 0; first < burst.count; first += count) {
      const unsigned way_bits = choose_way_bits(burst, first);
      count = lesser(kLanes >> way_bits, burst.count - first);
      if (count << way_bits > kLanes64<L>) {
        Poly1305Group<Wide>::authenticate(burst, first, count, way_bits);
      } else {
        Poly1305Group<L>::authenticate(burst, first, count, way_bits);
      }
    }
  }

 private:
  static constexpr unsigned kLanes = kLanes64<Wide>;

  // More ways shorten a group, but push its last packets out into further groups. This estimates the steps
  // that each choice needs for the next kLanes packets.
  static unsigned choose_way_bits(const Burst& burst, unsigned first) {
    constexpr unsigned kStepsPerGroup = 4, kStepsPerWayBit = 2;
    const unsigned end = lesser(first + kLanes, burst.count);
    unsigned best = 0;
    uint64_t fewest = burst.size[first] / kPolyBlock + kStepsPerGroup;
    if (fewest <= 3 * kStepsPerGroup) return 0;
    for (unsigned bits = 1; 1U << bits <= L::kMaxWays; ++bits) {
      uint64_t steps = 0;
      for (unsigned i = first; i < end; i += kLanes >> bits) {
        steps += (burst.size[i] / kPolyBlock >> bits) + kStepsPerGroup + kStepsPerWayBit * bits;
      }
      if (steps < fewest) {
        fewest = steps;
        best = bits;
      }
    }
    return best;
  }
};

}  // namespace axle::lanes
