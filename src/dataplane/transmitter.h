#pragma once

#include <array>
#include <optional>

#include "dataplane/fabric.h"

namespace axle {

// One worker's way out through one port: its own queue if it has one, else a ring to a worker that has.
// Either way its frames leave in order.
class Transmitter {
 public:
  Transmitter(FabricPort& port, unsigned worker, Counters& counters);

  const frame::Station& station() const { return port_.station; }
  size_t mtu() const { return port_.port.report().mtu; }
  rte_mempool* pool() const { return port_.port.pool(); }

  void push(const Outgoing& frame) {
    if (count_ == kMaxBurst) flush();
    frames_[count_++] = frame;
  }
  void flush();

  // Sends what others have left in the port's ring, if that is this worker's job. Returns whether there was
  // any.
  bool send_for_others();

 private:
  size_t transmit();

  FabricPort& port_;
  Counters& counters_;
  std::optional<uint16_t> queue_;
  std::array<Outgoing, kMaxBurst> frames_{};
  size_t count_ = 0;
};

}  // namespace axle
