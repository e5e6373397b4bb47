#include "control/host/system_dns.h"

#include <net/if.h>

#include <climits>
#include <cstdlib>

#include "core/error.h"
#include "os/files.h"
#include "os/program.h"

namespace axle::host {
namespace {

// Only while systemd-resolved runs.
std::optional<Program> find_resolvectl() {
  return access("/run/systemd/resolve/io.systemd.Resolve", F_OK) == 0 ? Program::find("resolvectl")
                                                                      : std::nullopt;
}

// Debian's or openresolv's, and not the link to resolvectl.
std::optional<Program> find_resolvconf() {
  std::optional<Program> program = Program::find("resolvconf");
  if (char target[PATH_MAX]; program && realpath(program->path().c_str(), target) != nullptr &&
                             std::string_view(target).ends_with("/resolvectl"))
    program.reset();
  return program;
}

// Debian's resolvconf puts the entries named tun* first.
std::string resolvconf_entry(const std::string& tun) {
  return "tun." + tun;
}

// Under the service's umask it would write a resolv.conf that only root can read.
void run_resolvconf(const Program& resolvconf, std::vector<std::string> arguments,
                    std::string_view input = "") {
  const std::optional<Program> shell = Program::find("sh");
  if (!shell) throw Error("there is no sh to run resolvconf");
  arguments.insert(arguments.begin(), {"-c", R"(umask 022 && exec "$0" "$@")", resolvconf.path()});
  shell->run(std::move(arguments), input);
}

}  // namespace

void set_system_dns(const std::string& tun, std::span<const IpAddress> servers) {
  const std::optional<Program> resolvectl = find_resolvectl();
  const std::optional<Program> resolvconf = find_resolvconf();
  if (!resolvectl && !resolvconf) throw Error("this host has neither systemd-resolved nor resolvconf");

  if (resolvectl) {
    const std::string link = std::to_string(if_nametoindex(tun.c_str()));
    std::vector<std::string> arguments{"dns", link};
    for (const IpAddress& server : servers) arguments.push_back(to_string(server));
    resolvectl->run(std::move(arguments));
    resolvectl->run({"domain", link, "~."});
  }
  if (resolvconf) {
    std::string lines;
    for (const IpAddress& server : servers) lines += "nameserver " + to_string(server) + '\n';
    // The options make openresolv use no other entry. Debian's ignores them.
    run_resolvconf(*resolvconf, {"-a", resolvconf_entry(tun), "-m", "0", "-x"}, lines);
  }
}

void unset_system_dns(const std::string& tun) {
  if (const auto resolvconf = find_resolvconf())
    run_resolvconf(*resolvconf, {"-d", resolvconf_entry(tun), "-f"});
  // Its settings go with the device.
  const unsigned link = if_nametoindex(tun.c_str());
  if (const auto resolvectl = find_resolvectl(); resolvectl && link != 0)
    resolvectl->run({"revert", std::to_string(link)});
}

}  // namespace axle::host
