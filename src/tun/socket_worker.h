#pragma once

#include <poll.h>

#include <atomic>
#include <thread>
#include <vector>

#include "core/pipeline/pipeline.h"
#include "os/event_fd.h"
#include "tun/buffer_pool.h"
#include "tun/udp_sockets.h"

namespace axle {

// The socket engine: the pipeline between UDP sockets and a TUN, on a thread that lives as long as this
// object.
class SocketWorker final : private PacketIo {
 public:
  // The region must be for one worker, with a generation published. `tun` stays the caller's.
  SocketWorker(Region region, int tun, CipherBackend cipher);
  ~SocketWorker() override;

  // Has it look at the newest generation, and at a TUN that was deleted, even if no packet comes.
  void wake() const { wake_.signal(); }
  // Signalled every second while the TUN is deleted.
  const EventFd& tun_alarm() const { return tun_alarm_; }

 private:
  void run();
  void wait(bool busy);
  bool read_tun();

  void send(std::span<Packet> datagrams) override;
  void deliver(std::span<Packet> packets) override;
  void release(std::span<Packet> packets) override;
  bool is_delivery_congested() const override { return sockets_.is_backed_up(); }
  bool allocate(Packet& packet) override { return pool_.allocate(packet); }
  Instant now() override;

  int tun_;
  BufferPool pool_;
  Handoff handoff_{1};
  Pipeline pipeline_;
  UdpSockets sockets_;
  Burst burst_;

  EventFd wake_;
  EventFd tun_alarm_;
  std::optional<Nanoseconds> tun_retry_at_;  // set while the TUN is not watched
  std::vector<pollfd> watched_;              // the sockets, the TUN, wake_
  std::atomic<bool> stopping_ = false;
  std::thread thread_;
};

}  // namespace axle
