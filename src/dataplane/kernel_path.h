#pragma once

#include <poll.h>

#include <vector>

#include "dataplane/fabric.h"
#include "dataplane/shared_sockets.h"
#include "tun/tun_reader.h"
#include "tun/tun_writer.h"

namespace axle {

// Moves packets between the workers' rings and the kernel's TUN, twins and sockets. It has a thread of its
// own, so that a slow kernel can fill a ring but cannot stall the relay.
class KernelPath {
 public:
  explicit KernelPath(Fabric& fabric);

  // Until `stop_fd` is readable.
  void run(int stop_fd);

 private:
  bool write_tun();
  bool write_twin(size_t port);
  // Returns whether more may be waiting, and there may be room for it.
  bool read_tun();
  void read_twin(size_t port);
  // Returns null if there is nothing to read, or no buffer to read it into.
  rte_mbuf* read_packet(int fd, rte_mempool* pool);
  void watch_devices();
  void wait(bool busy);

  Fabric& fabric_;
  const EngineSetup& setup_;
  Counters& counters_;
  SharedSockets sockets_;
  TunReader tun_reader_;
  TunWriter tun_writer_;
  Burst burst_;
  std::vector<pollfd> watched_;  // the twins, the TUN, the doorbell, the sockets, stop_fd
  Nanoseconds next_watch_{};
  bool is_short_of_room_ = false;
};

}  // namespace axle
