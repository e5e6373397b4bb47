#pragma once

#include "core/region/offloads.h"
#include "tun/coalescer.h"

namespace axle {

// Gives inner packets to the kernel, each train of them as one.
class TunWriter {
 public:
  TunWriter(int tun, Offloads& offloads, Counters& counters)
      : tun_(tun), offloads_(offloads), counters_(counters) {}

  // Counts each as written or failed, and uses the room before them. Returns false if it has turned an
  // offload off.
  bool write(std::span<const Packet> packets);

 private:
  bool write_train(const Coalescer::Train& train);
  bool write_alone(const Packet& packet);
  void count_written(const Packet& packet);

  int tun_;
  Offloads& offloads_;
  Counters& counters_;
  Coalescer coalescer_;
};

}  // namespace axle
