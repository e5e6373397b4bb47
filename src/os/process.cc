#include "os/process.h"

#include <poll.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/syscall.h>

#include <csignal>

#include "os/clock.h"
#include "os/system_error.h"

namespace axle {

void forbid_core_dumps() {
  checked(prctl(PR_SET_DUMPABLE, 0), "turn core dumps off");
}

Fd catch_signals(std::initializer_list<int> signals) {
  for (const int failed_write : {SIGPIPE, SIGXFSZ}) std::signal(failed_write, SIG_IGN);
  sigset_t set;
  sigemptyset(&set);
  for (const int number : signals) sigaddset(&set, number);
  pthread_sigmask(SIG_BLOCK, &set, nullptr);
  return Fd(checked(signalfd(-1, &set, SFD_NONBLOCK | SFD_CLOEXEC), "create a signalfd"));
}

std::optional<int> next_signal(const Fd& signals) {
  signalfd_siginfo info{};
  if (read(signals.get(), &info, sizeof info) != sizeof info) return std::nullopt;
  return static_cast<int>(info.ssi_signo);
}

bool wait_readable(int fd, Nanoseconds timeout) {
  pollfd wanted{fd, POLLIN, 0};
  const timespec limit = to_timespec(timeout);
  return TEMP_FAILURE_RETRY(ppoll(&wanted, 1, &limit, nullptr)) > 0;
}

std::optional<ProcessHandle> ProcessHandle::open(pid_t pid) {
  const auto fd = static_cast<int>(syscall(SYS_pidfd_open, pid, 0));
  if (fd < 0 && errno == ESRCH) return std::nullopt;
  return ProcessHandle(pid, Fd(checked(fd, "watch a process")));
}

void ProcessHandle::signal(int number) const {
  syscall(SYS_pidfd_send_signal, fd_.get(), number, nullptr, 0);
}

void ProcessHandle::stop(Nanoseconds patience, int first_signal) const {
  signal(first_signal);
  if (wait_for_end(patience)) return;
  signal(SIGKILL);
  wait_for_end(std::chrono::seconds(10));  // the kernel may take a while to close its devices
}

}  // namespace axle
