#pragma once

#include <atomic>

#include "os/event_fd.h"

namespace axle {

// Lets a thread sleep, without a system call for each packet that it is given.
class Doorbell {
 public:
  // After filling one of its rings.
  void ring() {
    if (asleep_.exchange(false)) event_.signal();
  }

  // Before its last look at the rings.
  void arm() { asleep_.exchange(true); }
  void disarm() { asleep_ = false; }
  const EventFd& event() const { return event_; }

 private:
  std::atomic<bool> asleep_ = false;
  EventFd event_;
};

}  // namespace axle
