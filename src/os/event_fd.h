#pragma once

#include <sys/eventfd.h>

#include <utility>

#include "os/fd.h"
#include "os/system_error.h"

namespace axle {

// Wakes a thread or process that polls it.
class EventFd {
 public:
  EventFd() : fd_(checked(eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC), "create an eventfd")) {}
  explicit EventFd(Fd inherited) : fd_(std::move(inherited)) {}

  void signal() const { eventfd_write(fd_.get(), 1); }
  void clear() const {
    eventfd_t count = 0;
    eventfd_read(fd_.get(), &count);
  }
  int get() const { return fd_.get(); }

 private:
  Fd fd_;
};

}  // namespace axle
