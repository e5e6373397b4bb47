#include "dataplane/eal.h"

#include <bpf/libbpf.h>
#include <fmt/format.h>
#include <fmt/ranges.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_log.h>
#include <sched.h>
#include <xdp/libxdp.h>

#include <algorithm>
#include <cstdlib>
#include <deque>
#include <mutex>
#include <vector>

#include "dataplane/host_checks.h"
#include "os/cores.h"
#include "os/log.h"
#include "os/system_error.h"

namespace axle {
namespace {

struct Messages {
  std::mutex mutex;
  bool are_logged = false;
  LogLimit limit;
  std::deque<std::string> held;
};

Messages& messages() {
  static Messages instance;
  return instance;
}

ssize_t on_message(void*, const char* bytes, size_t size) {
  constexpr size_t kMostHeld = 4;
  std::string_view text(bytes, size);
  while (text.ends_with('\n')) text.remove_suffix(1);
  Messages& state = messages();
  const std::lock_guard lock(state.mutex);
  if (state.are_logged) {
    if (state.limit.allows()) log_line(text);
  } else if (!text.empty()) {
    state.held.emplace_back(text);
    if (state.held.size() > kMostHeld) state.held.pop_front();
  }
  return static_cast<ssize_t>(size);
}

template <auto warning>
int pass_warning_on(decltype(warning) level, const char* format, va_list values) {
  return level == warning ? rte_vlog(RTE_LOG_WARNING, RTE_LOGTYPE_USER1, format, values) : 0;
}

std::string lcore_map(const EngineSetup& setup, unsigned worker_count) {
  cpu_set_t inherited;
  checked(sched_getaffinity(0, sizeof inherited, &inherited), "read the CPU affinity");
  const std::span cores(setup.cores.data(), setup.pinned ? worker_count : 0);
  std::vector<int> allowed;
  std::vector<int> spare;
  for (int cpu = 0; cpu < CPU_SETSIZE; ++cpu) {
    if (!CPU_ISSET(cpu, &inherited)) continue;
    allowed.push_back(cpu);
    if (std::find(cores.begin(), cores.end(), cpu) == cores.end()) spare.push_back(cpu);
  }

  std::string map = fmt::format("0@({})", fmt::join(spare.empty() ? allowed : spare, ","));
  if (cores.empty()) return map + fmt::format(",1@({})", fmt::join(allowed, ","));
  for (size_t worker = 0; worker < cores.size(); ++worker) {
    require_core(cores[worker]);
    map += fmt::format(",{}@{}", worker + 1, cores[worker]);
  }
  return map;
}

}  // namespace

Eal::Eal(const EngineSetup& setup, unsigned worker_count, const MemorySize& memory_size)
    : has_hugepages_(free_hugepage_bytes() >= memory_size.total) {
  std::vector<std::string> arguments{"axle-dataplane", "--no-telemetry", "--log-level=*:warning",
                                     "--main-lcore=0", "--lcores",       lcore_map(setup, worker_count)};
  check_pci_ports(setup, worker_count, memory_size);
  bool has_pci = false;
  for (const PortSetup& port : std::span(setup.ports.data(), setup.port_count)) {
    if (port.kind != DeviceKind::kPci) continue;
    arguments.insert(arguments.end(), {"--allow", std::string(port.device.view())});
    has_pci = true;
  }
  if (!has_pci) arguments.insert(arguments.end(), {"--no-pci", "--iova-mode=va"});
  arguments.emplace_back("--single-file-segments");  // for memif's zero-copy mode
  if (has_hugepages_) {
    arguments.emplace_back("--in-memory");
  } else {
    arguments.insert(arguments.end(),
                     {"--no-huge", "--no-shconf", "-m", std::to_string((memory_size.total >> 20) + 1)});
  }

  // DPDK would leave an empty folder in /run. It goes on without one if it cannot make it.
  setenv("RUNTIME_DIRECTORY", "/dev/null", 1);
  // Where libxdp has to bring its own XDP program, that needs no BPF file system.
  setenv("LIBXDP_SKIP_DISPATCHER", "1", 1);
  libbpf_set_print(pass_warning_on<LIBBPF_WARN>);
  libxdp_set_print(pass_warning_on<LIBXDP_WARN>);
  rte_openlog_stream(fopencookie(nullptr, "w", {nullptr, on_message, nullptr, nullptr}));

  std::vector<char*> argv;
  argv.reserve(arguments.size());
  for (std::string& argument : arguments) argv.push_back(argument.data());
  if (rte_eal_init(static_cast<int>(argv.size()), argv.data()) < 0) {
    throw Error("cannot start DPDK: {}{}", rte_strerror(rte_errno), take_messages());
  }
  std::erase_if(messages().held,
                [](const std::string& text) { return text.find("runtime") != std::string::npos; });
}

Eal::~Eal() {
  rte_eal_cleanup();
}

std::string Eal::take_messages() {
  const std::lock_guard lock(messages().mutex);
  const std::deque<std::string> held = std::exchange(messages().held, {});
  return held.empty() ? "" : fmt::format(" (DPDK: {})", fmt::join(held, "; "));
}

void Eal::log_messages_from_now_on() {
  const std::lock_guard lock(messages().mutex);
  messages().are_logged = true;
}

void Eal::hold_messages() {
  const std::lock_guard lock(messages().mutex);
  messages().are_logged = false;
}

}  // namespace axle
