#pragma once

#include <array>
#include <span>

#include "core/pipeline/packet.h"
#include "tun/transport_headers.h"
#include "tun/virtio_header.h"

namespace axle {

// Sorts a burst into trains: packets of one flow that the kernel can take as one. Only those join a train
// that cutting it up again would give back exactly, and whose checksums are right, as the kernel will not
// check them. Taken train by train, each flow keeps its order. The packets are not changed.
class Coalescer {
 public:
  struct Protocols {
    bool tcp;
    bool udp;
  };

  struct Train {
    TransportHeaders headers;
    uint32_t size = 0;  // as one packet
    uint8_t first = 0;  // in the burst
    uint8_t last = 0;
    uint8_t count = 0;
    bool is_open = false;
  };

  // Both last until the next call.
  std::span<const Train> sort(std::span<const Packet> packets, Protocols protocols);
  // For a train of several: what comes before their payloads, starting with a VirtioHeader.
  ConstBytes front_of(const Train& train);

  template <typename Visit>
  void for_each(const Train& train, Visit visit) const {
    for (size_t i = 0, index = train.first; i < train.count; ++i, index = next_[index])
      visit(packets_[index]);
  }

 private:
  Train* last_of_flow(ConstBytes packet, const TransportHeaders& headers);
  bool join(Train& train, ConstBytes packet);

  std::span<const Packet> packets_;
  std::array<Train, kMaxBurst> trains_;
  size_t train_count_ = 0;
  std::array<uint8_t, kMaxBurst> next_{};  // in its train
  std::array<uint8_t, sizeof(VirtioHeader) + TransportHeaders::kLargest> front_{};
};

}  // namespace axle
