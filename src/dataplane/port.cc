#include "dataplane/port.h"

#include <linux/bpf.h>
#include <rte_dev.h>
#include <rte_mbuf_pool_ops.h>

#include <algorithm>
#include <bitset>
#include <numeric>

#include "core/device_arguments.h"
#include "core/pipeline/handoff.h"
#include "core/pipeline/scan_queue.h"
#include "core/text.h"
#include "dataplane/eal.h"
#include "dataplane/mbuf.h"
#include "dataplane/reassembler.h"
#include "dataplane/waiting_room.h"
#include "os/interface.h"
#include "os/log.h"

namespace axle {
namespace {

// AF_XDP's fill and completion rings have this size whatever we ask for.
constexpr uint16_t kDescriptors = 2048;
constexpr unsigned kPoolCache = 256;
// AF_XDP puts its own headroom behind DPDK's.
constexpr size_t kHeadroom = RTE_PKTMBUF_HEADROOM + XDP_PACKET_HEADROOM;
// What a pool adds to each buffer, at most.
constexpr size_t kBufferOverhead = sizeof(rte_mbuf) + 3 * kCacheLine;
constexpr size_t kPageSize = 4096;
constexpr unsigned kMostAfPacketQueues = 16;

// AF_PACKET and AF_XDP devices spread flows over as many queues as they were made with, and all must be read.
// With any other virtual device it is the far end that decides how many work, so only one is certain.
unsigned queues_in_arguments(std::string_view device) {
  for (const std::string_view key : {"qpairs", "queue_count"}) {
    if (const auto count = device_argument(device, key)) {
      return std::max<unsigned>(parse_decimal<uint8_t>(*count).value_or(1), 1);
    }
  }
  return 1;
}

unsigned wanted_queues(const PortSetup& setup, unsigned worker_count) {
  if (setup.kind == DeviceKind::kPci) return worker_count;
  if (setup.kind == DeviceKind::kVirtual) return queues_in_arguments(setup.device.view());
  // AF_XDP gets only the frames of the queues that it is bound to.
  const std::optional<Interface> interface = Interface::find(setup.device.view());
  return interface ? interface->receive_queues() : 1;
}

// The kernel reassembles fragments before AF_PACKET sees them, so its frames are as large as a buffer allows.
std::string af_packet_ring(const std::string& arguments, size_t data_room) {
  const size_t frame_size = (data_room - RTE_PKTMBUF_HEADROOM) / 256 * 256;
  // The driver takes the frames to lie back to back, so they must fill each block exactly.
  const bool has_count = device_argument(arguments, "framecnt").has_value();
  return fmt::format("{},framesz={},blocksz={}{}", arguments, frame_size, std::lcm(frame_size, kPageSize),
                     has_count ? "" : fmt::format(",framecnt={}", kDescriptors));
}

std::bitset<RTE_MAX_ETHPORTS> existing_ports() {
  std::bitset<RTE_MAX_ETHPORTS> ports;
  for (uint16_t id = 0; id < RTE_MAX_ETHPORTS; ++id) ports[id] = rte_eth_dev_is_valid_port(id) != 0;
  return ports;
}

}  // namespace

BufferPlan BufferPlan::make(const EngineSetup& setup, unsigned worker_count, size_t max_inner_size) {
  const std::span ports(setup.ports.data(), setup.port_count);
  // Room for the largest frame, and for the largest datagram once it is reassembled.
  size_t largest = max_inner_size + wire::kOverheadOverIpv4;
  for (const PortSetup& port : ports) largest = std::max<size_t>(largest, port.interface_mtu);
  largest = std::min<size_t>(largest, 32'768);
  const size_t room = kHeadroom + frame::kMaxHeadersSize + kCacheLine + largest;

  BufferPlan plan{worker_count, static_cast<uint16_t>(std::max<size_t>(room, RTE_MBUF_DEFAULT_BUF_SIZE)),
                  64 << 20};
  for (const PortSetup& port : ports) {
    plan.memory_size +=
        plan.buffers_for(wanted_queues(port, worker_count)) * (plan.data_room + kBufferOverhead);
  }
  return plan;
}

unsigned BufferPlan::buffers_for(unsigned queues) const {
  constexpr unsigned kKernelPath = 4096;
  // Not for every ring at once, which would take gigabytes with many workers.
  const size_t in_handoff = 2 * Handoff::kRingSize * std::min(worker_count - 1, 3U);
  const size_t per_worker =
      2 * kPoolCache + ScanQueue::kCapacity + Reassembler::kMaxHeld + WaitingRoom::kCapacity + in_handoff;
  return static_cast<unsigned>(kKernelPath + queues * 2 * kDescriptors + worker_count * per_worker);
}

Port::Device::Device(const std::string& arguments, bool is_virtual) {
  const std::string name = arguments.substr(0, arguments.find(','));
  if (!is_virtual) {
    if (rte_eth_dev_get_port_by_name(name.c_str(), &id_) == 0) return;
    throw Error("DPDK cannot use the PCI device {0}{1}; bind it with `dpdk-devbind.py --bind=vfio-pci {0}`",
                name, Eal::take_messages());
  }
  const auto before = existing_ports();
  const int result = rte_dev_probe(arguments.c_str());
  const auto added = existing_ports() & ~before;
  if (result < 0 || added.none()) {
    throw Error(
        "cannot create the device {}{}; check its name and arguments, and that its librte-net driver is "
        "installed",
        arguments, Eal::take_messages());
  }
  while (!added[id_]) ++id_;
}

Port::Device::~Device() {
  rte_eth_dev_stop(id_);
  rte_eth_dev_close(id_);
}

Port::Port(const PortSetup& setup, size_t index, const BufferPlan& plan, bool has_hugepages)
    : setup_(setup), index_(index), plan_(plan) {
  if (setup.kind == DeviceKind::kKernelInterface) {
    open_kernel_interface(has_hugepages);
  } else {
    open(std::string(setup.device.view()), wanted_queues(setup, plan.worker_count));
  }
  if (report_.driver.view() == "net_af_packet" && !setup.kernel_copy_dropped) {
    throw Error("AF_PACKET on {} needs nftables (Linux 5.12 or later) to keep the kernel from answering too",
                setup.device.view());
  }
}

void Port::open_kernel_interface(bool has_hugepages) {
  const std::string name(setup_.device.view());
  std::string obstacle = "it already has an XDP program";
  if (plan_.data_room + kBufferOverhead > kPageSize) {
    obstacle = "its buffers cannot hold jumbo packets";
  } else if (setup_.xdp_is_free) {
    try {
      // Without hugepages a buffer may straddle two pages, which a NIC cannot fill by DMA.
      const unsigned queues = wanted_queues(setup_, plan_.worker_count);
      open(fmt::format("net_af_xdp{},iface={},queue_count={}{}", index_, name, queues,
                       has_hugepages ? "" : ",force_copy=1"),
           queues);
      return;
    } catch (const Error& error) {
      obstacle = error.what();
      device_.reset();
      pool_.reset();
    }
  }

  try {
    // The buffers were planned for this many.
    const unsigned queues =
        std::min({wanted_queues(setup_, plan_.worker_count), plan_.worker_count, kMostAfPacketQueues});
    open(fmt::format("net_af_packet{},iface={},qpairs={}", index_, name, queues), queues);
  } catch (const Error& error) {
    throw Error(
        "cannot open {} with AF_XDP or AF_PACKET; run as root, or with CAP_NET_RAW as well as CAP_NET_ADMIN: "
        "{}",
        name, error.what());
  }
  warn("{} runs on AF_PACKET, which is slower than AF_XDP: {}", name, obstacle);
  if (const auto interface = Interface::find(name); interface && interface->merges_segments()) {
    warn("TCP to the hub's own address needs `ethtool -K {} gro off`", shell_word(name));
  }
}

void Port::open(const std::string& arguments, unsigned wanted_queues) {
  const bool needs_ring_size = arguments.starts_with("net_af_packet") &&
                               !device_argument(arguments, "framesz") &&
                               !device_argument(arguments, "blocksz");
  device_.emplace(needs_ring_size ? af_packet_ring(arguments, plan_.data_room) : arguments,
                  setup_.kind != DeviceKind::kPci);
  configure(wanted_queues);
  check(rte_eth_dev_start(id()), "start");
  // For neighbour discovery and routing protocols on the twin. Not every driver has a filter to open.
  rte_eth_allmulticast_enable(id());

  rte_ether_addr mac{};
  check(rte_eth_macaddr_get(id(), &mac), "read the MAC address of");
  report_.mac = load<MacAddress>(mac.addr_bytes);
  check(rte_eth_dev_get_mtu(id(), &report_.mtu), "read the MTU of");
  if (setup_.interface_mtu != 0) report_.mtu = setup_.interface_mtu;
}

void Port::configure(unsigned wanted_queues) {
  rte_eth_dev_info info{};
  check(rte_eth_dev_info_get(id(), &info), "query");
  report_.driver.assign(info.driver_name);

  rte_eth_conf conf{};
  const uint64_t hashed_fields = (RTE_ETH_RSS_IP | RTE_ETH_RSS_UDP) & info.flow_type_rss_offloads;
  const bool spreads = setup_.kind != DeviceKind::kPci || hashed_fields != 0;
  report_.queues = static_cast<uint16_t>(
      spreads ? std::min<unsigned>({wanted_queues, info.max_rx_queues, info.max_tx_queues}) : 1);
  if (report_.queues > 1 && hashed_fields != 0) {
    conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
    conf.rx_adv_conf.rss_conf.rss_hf = hashed_fields;
  }
  check(rte_eth_dev_configure(id(), report_.queues, report_.queues, &conf), "configure");

  uint16_t receive_descriptors = kDescriptors;
  uint16_t transmit_descriptors = kDescriptors;
  check(rte_eth_dev_adjust_nb_rx_tx_desc(id(), &receive_descriptors, &transmit_descriptors),
        "size the queues of");
  create_pool(plan_.buffers_for(report_.queues));
  const int node = rte_eth_dev_socket_id(id());
  for (uint16_t queue = 0; queue < report_.queues; ++queue) {
    check(rte_eth_rx_queue_setup(id(), queue, receive_descriptors, node, nullptr, pool()),
          "set up a queue on");
    check(rte_eth_tx_queue_setup(id(), queue, transmit_descriptors, node, nullptr), "set up a queue on");
  }
}

void Port::create_pool(unsigned buffers) {
  const bool is_pci = setup_.kind == DeviceKind::kPci;
  // Otherwise buffers keep clear of page boundaries, and some lie past the memory that AF_XDP registers.
  const unsigned flags = is_pci ? 0 : RTE_MEMPOOL_F_NO_IOVA_CONTIG;
  pool_.reset(rte_mempool_create_empty(
      fmt::format("port{}", index_).c_str(), buffers, sizeof(rte_mbuf) + plan_.data_room, kPoolCache,
      sizeof(rte_pktmbuf_pool_private), is_pci ? rte_eth_dev_socket_id(id()) : SOCKET_ID_ANY, flags));
  check(pool_ ? rte_mempool_set_ops_byname(pool(), rte_mbuf_best_mempool_ops(), nullptr) : -rte_errno,
        "create the buffers for");
  rte_pktmbuf_pool_private sizes{plan_.data_room, 0, 0};
  rte_pktmbuf_pool_init(pool(), &sizes);
  check(rte_mempool_populate_default(pool()), "find memory for the buffers of");
  rte_mempool_obj_iter(pool(), rte_pktmbuf_init, nullptr);
}

void Port::check(int result, std::string_view action) const {
  if (result >= 0) return;
  throw Error("cannot {} {}: {}{}", action, setup_.device.view(), rte_strerror(-result),
              Eal::take_messages());
}

}  // namespace axle
