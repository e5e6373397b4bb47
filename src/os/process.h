// What a long-running process sets up for itself, and handles on others.
#pragma once

#include <sys/types.h>

#include <csignal>
#include <initializer_list>
#include <optional>

#include "core/instant.h"
#include "os/fd.h"

namespace axle {

// Keeps keys out of core dumps and away from other processes of the same user.
void forbid_core_dumps();

// Blocks the signals and returns a descriptor that reports them. Call it before any thread starts.
Fd catch_signals(std::initializer_list<int> signals);
std::optional<int> next_signal(const Fd& signals);

bool wait_readable(int fd, Nanoseconds timeout);

// Names one process for good, where its id could be reused. The descriptor is readable once it has ended.
class ProcessHandle {
 public:
  // Empty if there is no such process.
  static std::optional<ProcessHandle> open(pid_t pid);

  void signal(int number) const;
  bool wait_for_end(Nanoseconds timeout) const { return wait_readable(fd_.get(), timeout); }
  // That signal, and SIGKILL if it is not enough within `patience`.
  void stop(Nanoseconds patience, int first_signal = SIGTERM) const;

  pid_t pid() const { return pid_; }
  int fd() const { return fd_.get(); }

 private:
  ProcessHandle(pid_t pid, Fd fd) : pid_(pid), fd_(std::move(fd)) {}

  pid_t pid_;
  Fd fd_;
};

}  // namespace axle
