#pragma once

#include <vector>

#include "dataplane/device_state.h"
#include "os/fd.h"

namespace axle {

// The sockets that DPDK's AF_XDP or AF_PACKET driver has opened, and still owns. Left to themselves those
// drivers call the link up whatever it is, miss the overflows of their receive rings, and wait without end
// for an interface that does not transmit.
class DriverSockets {
 public:
  // DPDK does not name them, so they are the ones that were not there before it opened the device.
  static std::vector<int> all_in_process();
  DriverSockets(unsigned interface_index, const std::vector<int>& earlier);

  LinkState link() const;
  DeviceDrops drops() const;
  // Frames that the interface could not take stay in the transmit rings, by themselves until the next burst.
  void send_leftovers() const;

 private:
  unsigned interface_index_;
  Fd requests_;  // for ioctls
  std::vector<int> sockets_;
  mutable uint64_t packet_ring_drops_ = 0;  // the kernel forgets them when they are read
};

}  // namespace axle
