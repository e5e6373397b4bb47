#include "control/host/sysctls.h"

#include <fcntl.h>

#include <algorithm>

#include "core/text.h"
#include "os/files.h"
#include "os/system_error.h"

namespace axle::host {
namespace {

// At 1, a device stops listening to routers once it forwards, and loses its default route.
constexpr unsigned kAlwaysAcceptsRouters = 2;

std::string sysctl_path(std::string_view name) {
  return fmt::format("/proc/sys/net/{}", name);
}

std::optional<unsigned> read_sysctl(std::string_view name) {
  const std::string text = read_file(sysctl_path(name)).value_or("");
  return parse_decimal<unsigned>(text.substr(0, text.find('\n')));
}

Fd open_sysctl(std::string_view name) {
  const std::string path = sysctl_path(name);
  return Fd(checked(open(path.c_str(), O_WRONLY | O_CLOEXEC), "write " + path));
}

void write_sysctl(std::string_view name, unsigned value) {
  write_all(open_sysctl(name).get(), std::to_string(value), sysctl_path(name));
}

bool has_record_of(const Record& record, std::string_view name) {
  return std::ranges::count(record.settings, name, &Record::Setting::cause) != 0;
}

// The switch itself, and what turning it on and off again would overwrite.
std::vector<Record::Setting> settings_at_stake(std::string_view cause) {
  std::vector<Record::Setting> settings;
  const auto keep = [&](const std::string& name) {
    if (const auto value = read_sysctl(name)) settings.push_back({std::string(cause), name, *value});
  };
  keep(std::string(cause));
  if (cause == kMarkedReversePaths) return settings;

  const bool is_ipv4 = cause == forwarding_switch(Family::kIpv4);
  const std::string folder = is_ipv4 ? "ipv4/conf/" : "ipv6/conf/";
  if (is_ipv4) keep(folder + "all/accept_redirects");
  for (const std::string& device : list_folder(sysctl_path(folder))) {
    const std::string prefix = folder + device;
    if (is_switched_on(prefix + "/forwarding")) {
      keep(prefix + "/forwarding");
    } else if (device != "all" && device != "lo" && read_sysctl(prefix + "/accept_ra") == 1U) {
      keep(prefix + "/accept_ra");
    }
  }
  return settings;
}

}  // namespace

bool is_switched_on(std::string_view name) {
  return read_sysctl(name).value_or(0) != 0;
}

bool is_own_switch(const Record& record, std::string_view name) {
  return has_record_of(record, name) || !is_switched_on(name);
}

bool has_strict_reverse_paths() {
  const unsigned everywhere = read_sysctl("ipv4/conf/all/rp_filter").value_or(0);
  return std::ranges::any_of(list_folder(sysctl_path("ipv4/conf")), [&](const std::string& device) {
    return std::max(everywhere, read_sysctl("ipv4/conf/" + device + "/rp_filter").value_or(0)) == 1;
  });
}

void switch_on(RecordFile& record, std::string_view name) {
  if (is_switched_on(name)) return;
  open_sysctl(name);  // so that nothing is noted where nothing can be changed
  if (!has_record_of(*record, name)) {
    record.change(
        [&](Record& next) { std::ranges::copy(settings_at_stake(name), back_inserter(next.settings)); });
  }
  for (const Record::Setting& setting : record->settings) {
    if (setting.cause == name && setting.name.ends_with("/accept_ra") && read_sysctl(setting.name) == 1U)
      write_sysctl(setting.name, kAlwaysAcceptsRouters);
  }
  write_sysctl(name, 1);
}

void switch_back(RecordFile& record, std::string_view name) {
  for (const Record::Setting& setting : record->settings) {
    if (setting.cause != name) continue;
    // A device may have gone, and someone may have chosen a value of their own.
    const std::optional<unsigned> now = read_sysctl(setting.name);
    if (!now || now == setting.before ||
        (setting.name.ends_with("/accept_ra") && now != kAlwaysAcceptsRouters))
      continue;
    write_sysctl(setting.name, setting.before);
  }
  record.change([&](Record& next) {
    std::erase_if(next.settings, [&](const Record::Setting& setting) { return setting.cause == name; });
  });
}

}  // namespace axle::host
