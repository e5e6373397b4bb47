#include "control/dpdk/engine_process.h"

#include <spawn.h>
#include <sys/wait.h>

#include <array>
#include <climits>
#include <csignal>

#include "os/files.h"
#include "os/system_error.h"

namespace axle {
namespace {

ProcessHandle spawn(std::string program, std::string region_path, std::span<const int> descriptors) {
  // An ignored SIGCHLD, which a parent can leave us, would take the exit status away.
  std::signal(SIGCHLD, SIG_DFL);

  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  // Duplicating a descriptor onto itself clears its close-on-exec flag.
  for (const int fd : descriptors) posix_spawn_file_actions_adddup2(&actions, fd, fd);

  // In a group of its own, Ctrl-C reaches it only through axled, which then does not take that for a crash.
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID);

  const std::array<char*, 3> arguments{program.data(), region_path.data(), nullptr};
  pid_t pid = 0;
  const int error = posix_spawn(&pid, program.c_str(), &actions, &attributes, arguments.data(), environ);
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&actions);
  if (error != 0) throw Error("cannot run {}: {}", program, errno_text(error));
  return ProcessHandle::open(pid).value();
}

}  // namespace

std::string EngineProcess::find_program() {
  std::array<char, PATH_MAX> own_path;
  const ssize_t size =
      checked(readlink("/proc/self/exe", own_path.data(), own_path.size()), "find axled's own path");
  std::string program = folder_of({own_path.data(), static_cast<size_t>(size)}) + "/axle-dataplane";
  if (access(program.c_str(), X_OK) < 0) {
    throw Error("cannot run {}: {}; the DPDK engine needs it installed beside axled", program, errno_text());
  }
  return program;
}

EngineProcess::EngineProcess(const std::string& program, const std::string& region_path,
                             std::span<const int> descriptors)
    : handle_(spawn(program, region_path, descriptors)) {}

void EngineProcess::stop() const {
  handle_.stop(std::chrono::seconds(3));
  waitpid(handle_.pid(), nullptr, WNOHANG);
}

std::optional<std::string> EngineProcess::ending() const {
  if (!handle_.wait_for_end({})) return std::nullopt;
  siginfo_t info{};
  // Only a parent learns how.
  if (waitid(P_PID, handle_.pid(), &info, WEXITED | WNOHANG | WNOWAIT) < 0 || info.si_pid == 0)
    return "has ended";
  return fmt::format("{} {}", info.si_code == CLD_EXITED ? "exited with status" : "was killed by signal",
                     info.si_status);
}

}  // namespace axle
