#pragma once

#include <thread>
#include <vector>

#include "dataplane/port.h"
#include "os/event_fd.h"

namespace axle {

// Keeps the ports' health blocks current from a thread of its own, since asking a NIC can take milliseconds.
class PortMonitor {
 public:
  struct Watched {
    const Port* port;
    PortHealth* health;
    DeviceDrops counted{};
  };

  // The links are known when this returns. From then on it signals `changes` when one goes up or down.
  PortMonitor(std::vector<Watched> ports, const EventFd& changes);
  PortMonitor(const PortMonitor&) = delete;
  PortMonitor& operator=(const PortMonitor&) = delete;
  ~PortMonitor();

 private:
  void run();
  // Returns whether all are up.
  bool update_links();
  void count_buffers();
  void count_drops();

  std::vector<Watched> ports_;
  const EventFd& changes_;
  EventFd stop_;
  std::thread thread_;
};

}  // namespace axle
