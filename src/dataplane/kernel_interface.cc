#include "dataplane/kernel_interface.h"

#include <linux/if_packet.h>
#include <sys/socket.h>

#include <algorithm>
#include <numeric>

#include "core/device_arguments.h"
#include "core/error.h"
#include "core/text.h"
#include "os/interface.h"
#include "os/log.h"
#include "os/system_error.h"

namespace axle {
namespace {

constexpr size_t kPageSize = 4096;
constexpr unsigned kMostAfPacketQueues = 16;

}  // namespace

void open_kernel_interface(const PortSetup& setup, size_t index, const BufferPlan& plan, bool has_hugepages,
                           const OpenDevice& open) {
  const std::string name(setup.device.view());
  std::string obstacle(setup.xdp_obstacle.view());
  if (plan.data_room + kBufferOverhead > kPageSize) {
    obstacle = "its buffers cannot hold jumbo packets";
  } else if (obstacle.empty()) {
    try {
      // Without hugepages a buffer may straddle two pages, which a NIC cannot fill by DMA.
      const unsigned queues = wanted_queues(setup, plan.worker_count);
      open(fmt::format("net_af_xdp{},iface={},queue_count={}{}", index, name, queues,
                       has_hugepages ? "" : ",force_copy=1"),
           queues);
      return;
    } catch (const Error& error) {
      obstacle = error.what();
    }
  }
  if (setup.is_shared) {
    throw Error("cannot share {} through AF_XDP: {}; dedicate an interface, or use the socket engine", name,
                obstacle);
  }

  try {
    // The buffers were planned for this many.
    const unsigned queues =
        std::min({wanted_queues(setup, plan.worker_count), plan.worker_count, kMostAfPacketQueues});
    open(fmt::format("net_af_packet{},iface={},qpairs={}", index, name, queues), queues);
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

std::string with_ring_sizes(const std::string& arguments, size_t data_room) {
  if (!arguments.starts_with("net_af_packet") || device_argument(arguments, "framesz") ||
      device_argument(arguments, "blocksz")) {
    return arguments;
  }
  // The kernel reassembles fragments before AF_PACKET sees them, so its frames are as large as a buffer
  // allows.
  const size_t frame_size = (data_room - RTE_PKTMBUF_HEADROOM) / 256 * 256;
  // The driver takes the frames to lie back to back, so they must fill each block exactly.
  const bool has_count = device_argument(arguments, "framecnt").has_value();
  return fmt::format("{},framesz={},blocksz={}{}", arguments, frame_size, std::lcm(frame_size, kPageSize),
                     has_count ? "" : fmt::format(",framecnt={}", kDescriptors));
}

// A packet socket of protocol 0 gets no frames itself.
Fd receive_all_multicast(unsigned interface_index) {
  Fd member(socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0));
  const packet_mreq request{static_cast<int>(interface_index), PACKET_MR_ALLMULTI, 0, {}};
  if (!member || setsockopt(member.get(), SOL_PACKET, PACKET_ADD_MEMBERSHIP, &request, sizeof request) < 0)
    warn("cannot open a port's multicast filter: {}; IPv6 neighbours may not find the port", errno_text());
  return member;
}

void require_sole_receiver(const PortSetup& setup, std::string_view driver) {
  if (driver == "net_af_packet" && !setup.kernel_copy_dropped) {
    throw Error("AF_PACKET on {} needs nftables (Linux 5.12 or later) to keep the kernel from answering too",
                setup.device.view());
  }
}

}  // namespace axle
