// What the DPDK engine needs of the machine, and the cores of either engine.
#include <fmt/format.h>

#include "cli/diagnose/doctor.h"
#include "core/text.h"
#if AXLE_WITH_DPDK
#include "os/hugepages.h"
#endif

namespace axle::diagnose {
namespace {

// `list` is like "0-3,8".
bool lists_core(std::string_view list, uint16_t core) {
  while (!list.empty()) {
    const std::string_view range = list.substr(0, list.find(','));
    list.remove_prefix(std::min(range.size() + 1, list.size()));
    const size_t dash = range.find('-');
    if (parse_decimal<uint16_t>(range.substr(0, dash)) <= core &&
        core <= parse_decimal<uint16_t>(range.substr(dash + 1)))
      return true;
  }
  return false;
}

#if AXLE_WITH_DPDK
std::vector<PciDevice> pci_devices(const Config& config) {
  std::vector<PciDevice> devices;
  for (const PortConfig& port : config.dataplane.ports) {
    if (port.kind == DeviceKind::kPci) devices.emplace_back(port.device.substr(0, port.device.find(',')));
  }
  return devices;
}
#endif

}  // namespace

#if AXLE_WITH_DPDK
void check_hugepages(const Patient& patient, const Config& config, Findings& findings) {
  if (!patient.uses_dpdk()) return;
  // Only the engine knows the exact size of its buffers.
  constexpr size_t kMibForAll = 64, kLeastMibForPort = 16, kMibForQueue = 32;
  const size_t ports = config.dataplane.ports.size();
  const size_t wanted =
      kMibForAll + kMibForQueue * ports * std::max<size_t>(config.dataplane.cores.size(), 1);
  // A running engine has taken its share.
  const char* count = patient.has_yet_to_start() ? "free_hugepages" : "nr_hugepages";
  const char* state = patient.has_yet_to_start() ? "free" : "reserved";
  const auto cure = [&](const std::filesystem::path& memory, size_t missing) {
    const std::filesystem::path file = memory / kSmallHugepages;
    return fmt::format("run `echo {} > {}`, now and at each boot", read_count(file) + (missing + 1) / 2,
                       file.string());
  };

  const std::vector<PciDevice> devices = pci_devices(config);
  const size_t available = hugepage_bytes_in(kMachineMemory, count) >> 20;
  if (available < wanted && !(patient.is_running() && !devices.empty())) {
    const bool is_fatal = !devices.empty() && available < kMibForAll + kLeastMibForPort * ports;
    return findings.add(
        is_fatal ? Severity::kError : Severity::kWarning,
        fmt::format("{} MiB are {}, and the engine wants about {}; without them {}", available, state, wanted,
                    devices.empty() ? "it is slower" : "PCI ports do not start"),
        cure(kMachineMemory, wanted - available));
  }
  for (const PciDevice& device : devices) {
    const std::optional<uint16_t> node = device.numa_node();
    if (!node || !exists(node_folder(*node)) ||
        hugepage_bytes_in(node_folder(*node), count) >> 20 >= kLeastMibForPort)
      continue;
    findings.error(fmt::format("too few are {} on NUMA node {}, where {} is", state, *node, device.address()),
                   cure(node_folder(*node), wanted));
  }
  findings.otherwise_ok(fmt::format("{} MiB are {}", available, state));
}

void check_iommu(const Patient& /*patient*/, const Config& config, Findings& findings) {
  const char* turn_on =
      "turn VT-d or AMD-Vi on in the firmware and boot with intel_iommu=on on Intel, or give the interface's "
      "name as `device`";
  for (const PciDevice& device : pci_devices(config)) {
    const std::string& address = device.address();
    const bool is_confined = !device.iommu_group().empty() &&
                             read_attribute(device.folder() / "iommu_group/name") != "vfio-noiommu";
    if (!device.exists()) {
      findings.error("there is no PCI device " + address, "take an address from `axle nic list`");
    } else if (device.is_left_to_programs() && (!is_confined || device.driver() != "vfio-pci")) {
      findings.warning(
          fmt::format("no IOMMU confines {} on {}, so it can reach all memory", address, device.driver()),
          is_confined ? fmt::format("run `axle nic unbind {0}` and `axle nic bind {0}`", address) : turn_on);
    } else if (!device.is_left_to_programs() && !device.is_bifurcated()) {
      findings.error(
          fmt::format("{} is {}not bound to vfio-pci", address, is_confined ? "" : "behind no IOMMU, and "),
          is_confined ? fmt::format("run `axle nic bind {}`", address) : turn_on);
    }
  }
  if (!pci_devices(config).empty()) findings.otherwise_ok("each PCI port is ready for DPDK");
}
#else
void check_hugepages(const Patient& patient, const Config& /*config*/, Findings& findings) {
  if (patient.uses_dpdk())
    findings.unknown("this build has no DPDK, and checks neither hugepages nor NICs",
                     "use the `axle` of a build with DPDK");
}

void check_iommu(const Patient& /*patient*/, const Config& /*config*/, Findings& /*findings*/) {}
#endif

void check_cores(const Patient& patient, const Config& config, Findings& findings) {
  const std::set<uint16_t> cores(config.dataplane.cores.begin(), config.dataplane.cores.end());
  if (cores.empty()) {
    if (patient.uses_dpdk())
      findings.warning("the worker is not pinned, and shares its core with other work",
                       "for steady speed, set dataplane.cores to isolated cores");
    return;
  }
  const std::string online = kernel_value("/sys/devices/system/cpu/online");
  const std::string isolated = kernel_value("/sys/devices/system/cpu/isolated");
  if (online.empty()) return findings.unknown("/sys does not list the cores", "mount sysfs");
  std::vector<uint16_t> shared;
  for (const uint16_t core : cores) {
    if (!lists_core(online, core)) {
      findings.error(fmt::format("core {} is not online", core), "choose dataplane.cores from " + online);
    } else if (patient.uses_dpdk() && !lists_core(isolated, core)) {
      shared.push_back(core);
    }
  }
  if (!shared.empty()) {
    findings.warning(fmt::format("core(s) {} are not isolated, so other work can hold the workers up",
                                 fmt::join(shared, ",")),
                     fmt::format("boot with `isolcpus={0} nohz_full={0}`, leaving a core for the rest",
                                 fmt::join(cores, ",")));
  }
#if AXLE_WITH_DPDK
  for (const PciDevice& device : pci_devices(config)) {
    const std::optional<uint16_t> node = device.numa_node();
    const std::string near = node ? read_attribute(node_folder(*node) / "cpulist") : "";
    if (near.empty() || std::ranges::all_of(cores, [&](uint16_t core) { return lists_core(near, core); }))
      continue;
    findings.warning(
        fmt::format("a worker is on another NUMA node than {}, which is slower", device.address()),
        "choose dataplane.cores from " + near);
  }
#endif
  findings.otherwise_ok(patient.uses_dpdk() ? "each is online and isolated" : "each is online");
}

}  // namespace axle::diagnose
