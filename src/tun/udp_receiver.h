#pragma once

#include <array>

#include "core/pipeline/pipeline.h"
#include "tun/buffer_pool.h"
#include "tun/udp_listener.h"

namespace axle {

// One worker's socket on a listen port.
struct ListenSocket {
  Fd fd;
  uint16_t port = 0;
  uint32_t drops = 0;         // the kernel's count, when it was last read
  bool is_backed_up = false;  // it was more than half full after its last read
};

// Feeds a pipeline from UDP sockets. A lone datagram lands in a buffer of its own. A batch (UDP GRO) runs on
// into a large area, from which the pipeline borrows it, so it is opened and relayed where the kernel put it.
class UdpReceiver {
 public:
  // `steered_to` is for each Packet.
  UdpReceiver(Pipeline& pipeline, BufferPool& pool, uint8_t steered_to);

  // Takes about a burst, or a few batches. Returns whether more may be waiting.
  bool receive(ListenSocket& socket);

 private:
  // Few, since each area stays resident once a batch has filled it.
  static constexpr size_t kSlots = 8;

  struct Slot {
    Packet buffer{};
    uint8_t* area = nullptr;
    std::array<iovec, 2> parts{};
    SocketAddress remote;
    Arrival::Control control{};
  };

  bool arm();
  size_t take(size_t index, uint16_t port);
  size_t refuse(size_t datagrams, size_t bytes);
  void flush();

  Pipeline& pipeline_;
  BufferPool& pool_;
  uint8_t steered_to_;
  Mapping areas_;
  std::array<Slot, kSlots> slots_;
  std::array<mmsghdr, kSlots> headers_{};
  size_t unarmed_ = kSlots;
  Burst burst_;
  bool is_lending_ = false;  // to the burst
};

}  // namespace axle
