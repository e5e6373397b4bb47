#pragma once

#include <vector>

#include "core/pipeline/packet.h"
#include "core/spsc_ring.h"

namespace axle {

// Rings from each worker to each other, which bring a packet to the owner of the session half that it needs.
class Handoff {
 public:
  enum class Stage : uint8_t { kOpen, kSeal };

  static constexpr uint32_t kRingSize = 1024;
  using Ring = SpscRing<Packet, kRingSize>;

  explicit Handoff(size_t workers) : workers_(workers), rings_(2 * workers * (workers - 1)) {}

  Ring& ring(Stage stage, size_t from, size_t to) {
    const size_t other = from < to ? from : from - 1;
    return rings_[(static_cast<size_t>(stage) * workers_ + to) * (workers_ - 1) + other];
  }

  // For that worker alone.
  bool holds_packets_for(size_t worker) {
    for (size_t from = 0; from < workers_; ++from) {
      if (from != worker &&
          !(ring(Stage::kOpen, from, worker).empty() && ring(Stage::kSeal, from, worker).empty()))
        return true;
    }
    return false;
  }

 private:
  size_t workers_;
  std::vector<Ring> rings_;
};

}  // namespace axle
