// What the daemon needs in order to start.
#include <fmt/format.h>
#include <linux/capability.h>
#include <sys/syscall.h>

#include "cli/diagnose/doctor.h"
#include "control/commands/command.h"
#include "core/text.h"
#include "os/clock.h"
#include "os/interface.h"
#include "os/socket_address.h"
#include "os/system_error.h"

namespace axle::diagnose {
namespace {

bool has_capability(unsigned capability) {
  __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> sets{};
  checked(syscall(SYS_capget, &header, sets.data()), "read this process's capabilities");
  return (sets[CAP_TO_INDEX(capability)].effective & CAP_TO_MASK(capability)) != 0;
}

// Only trying tells, as other programs may share a port or have it for one address.
bool is_taken(int type, const Endpoint& endpoint) {
  const Fd probe = open_ip_socket(endpoint.address.family(), type);
  checked(probe.get(), "create a socket");
  const int reuses = type == SOCK_STREAM ? 1 : 0;  // or closed connections would count
  setsockopt(probe.get(), SOL_SOCKET, SO_REUSEADDR, &reuses, sizeof reuses);
  if (try_bind(probe, endpoint)) return false;
  if (errno != EADDRINUSE) throw Error("cannot try port {}: {}", endpoint.port, errno_text());
  return true;
}

}  // namespace

void check_privileges(const Patient& patient, Findings& findings) {
  if (patient.is_running()) return findings.otherwise_ok("the daemon had what it needed to start");
  if (patient.uses_dpdk() && geteuid() != 0) {
    findings.error("the DPDK engine needs root, and this user is not", "run axled as root");
  } else if (!has_capability(CAP_NET_ADMIN)) {
    findings.error("this user lacks CAP_NET_ADMIN, which creating the TUN needs",
                   "run axled as root or with CAP_NET_ADMIN; in a container, add NET_ADMIN");
  }
  const uint16_t first_free =
      parse_decimal<uint16_t>(kernel_value("/proc/sys/net/ipv4/ip_unprivileged_port_start")).value_or(1024);
  if (patient.config && std::ranges::min(patient.config->listen_ports) < first_free &&
      !has_capability(CAP_NET_BIND_SERVICE))
    findings.error(fmt::format("this user may not listen on ports below {}", first_free),
                   "run axled with CAP_NET_BIND_SERVICE, or change listen_ports");
  std::string folder = patient.names.state_folder;
  while (access(folder.c_str(), F_OK) != 0 && errno == ENOENT && folder != folder_of(folder))
    folder = folder_of(folder);
  if (access(folder.c_str(), W_OK) != 0) {
    findings.warning(
        fmt::format("this user cannot write to {}, so saved rules and replay marks would not last",
                    patient.names.state_folder),
        "make it writable, or set AXLE_STATE_DIR to another folder");
  }
  findings.otherwise_ok("this user may run the daemon");
}

void check_clock(const Patient& patient, Findings& findings) {
  constexpr uint64_t kMinute = 60'000'000'000;
  const char* cure = "set the clock, and keep it right with NTP";
  const uint64_t now = current_instant().wall_ns;
  const std::string path = patient.names.state_folder + "/epoch";
  const std::string file = access(path.c_str(), R_OK) == 0 ? read_file(path).value_or("") : "";
  std::string_view lines = file;
  take_line(lines);
  const Epoch saved = parse_decimal<Epoch>(take_line(lines)).value_or(0);
  if (std::max(now, saved) < wire::kEarliestEpoch) {
    findings.error("the clock is before 2024, and the daemon does not start then", cure);
  } else if (saved > now + kMinute &&
             !(patient.config && patient.config->pair)) {  // which follows its partner's
    findings.warning(fmt::format("the clock is {} minute(s) behind the epoch in {}, so it has stepped back; "
                                 "without that file, peers would refuse this node",
                                 (saved - now) / kMinute, path),
                     fmt::format("keep the file, and if the clock is wrong now, {}", cure));
  }
  findings.otherwise_ok(saved == 0 ? "it is past 2024" : "it is past 2024, and not behind the saved epoch");
}

void check_ports(const Patient& patient, const Config& config, Findings& findings) {
  if (patient.is_running()) return findings.otherwise_ok("the daemon has its ports");
  if (!patient.has_yet_to_start()) return;
  for (const uint16_t port : config.listen_ports) {
    if (!uses_sockets(config)) break;
    const std::string cure =
        fmt::format("stop the program that `ss -ulpn sport = {}` names, or change listen_ports", port);
    if (is_taken(SOCK_DGRAM, {IpAddress::any(Family::kIpv4), port})) {
      findings.error(fmt::format("UDP port {} is in use", port), cure);
    } else if (is_taken(SOCK_DGRAM, {IpAddress::any(widest_family()), port})) {
      findings.warning(fmt::format("UDP port {} is in use for IPv6, so it would serve IPv4 alone", port),
                       cure);
    }
  }
  if (config.pair && is_taken(SOCK_DGRAM, {IpAddress::any(config.pair->partner_endpoint.address.family()),
                                           config.pair->listen_port}))
    findings.error(fmt::format("UDP port {} is in use", config.pair->listen_port), "change pair.listen_port");
  if (const Endpoint& metrics = config.metrics_listen; metrics.is_set() && is_taken(SOCK_STREAM, metrics)) {
    findings.error(fmt::format("TCP port {} is in use", metrics.port),
                   fmt::format("stop the program that `ss -tlpn sport = {}` names, or change metrics_listen",
                               metrics.port));
  }
  findings.otherwise_ok(fmt::format("UDP port(s) {} are free", fmt::join(config.listen_ports, ", ")));
}

}  // namespace axle::diagnose
