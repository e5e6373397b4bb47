#include "control/dpdk/interface_claim.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <linux/bpf.h>
#include <linux/if_link.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/rtnetlink.h>
#include <sys/syscall.h>

#include "core/device_arguments.h"
#include "core/text.h"
#include "os/log.h"
#include "os/system_error.h"

namespace axle {
namespace {

Interface find_unused(const std::string& name) {
  Interface interface = require_ethernet(name);
  if (const auto address = interface.first_ipv4_address()) {
    throw Error(
        "{} has the address {}, which would stop working when DPDK takes the whole interface; put it in the "
        "port's `address` and run `ip -4 addr flush dev {}`, or leave `address` out to share the interface "
        "with the host",
        name, to_string(*address), shell_word(name));
  }
  return interface;
}

// The one that libxdp attaches for an AF_XDP socket.
bool is_af_xdp_program(uint32_t id) {
  bpf_attr request{};
  request.prog_id = id;
  const Fd program(static_cast<int>(syscall(SYS_bpf, BPF_PROG_GET_FD_BY_ID, &request, sizeof request)));
  bpf_prog_info info{};
  request = {};
  request.info = {static_cast<uint32_t>(program.get()), sizeof info, reinterpret_cast<uintptr_t>(&info)};
  return program && syscall(SYS_bpf, BPF_OBJ_GET_INFO_BY_FD, &request, sizeof request) == 0 &&
         std::string_view(info.name) == "xsk_def_prog";
}

ifinfomsg link_header(const Interface& interface) {
  ifinfomsg header{};
  header.ifi_index = interface.index();
  return header;
}

}  // namespace

std::optional<std::string> kernel_interface_of(const PortConfig& port) {
  if (port.kind == DeviceKind::kKernelInterface) return port.device;
  const std::optional<std::string_view> name = device_argument(port.device, "iface");
  if (!name || !port.device.starts_with("net_af_")) return std::nullopt;
  return std::string(*name);
}

Interface require_ethernet(const std::string& name) {
  Interface interface = Interface::require(name);
  if (!interface.is_ethernet())
    throw Error("{} is not an Ethernet interface; use the socket engine on it", name);
  return interface;
}

InterfaceClaim::InterfaceClaim(const std::string& name, bool after_crash, Legacy legacy,
                               const Custody& custody)
    : interface_(find_unused(name)),
      custody_(custody),
      libxdp_folder_(custody, legacy.made_libxdp_folder),
      ingress_drop_(std::move(legacy.ingress_drop)),
      was_down_(legacy.was_down) {
  if (!ingress_drop_) drop_at_ingress();
  const uint32_t program = attached_program().id;
  xdp_is_free_ = program == 0 || (after_crash && is_af_xdp_program(program));
  if (!interface_.is_up()) {
    interface_.set_up(true);
    was_down_ = true;
  }
}

InterfaceClaim::~InterfaceClaim() {
  if (!custody_.ends_node) return;
  try {
    remove_engine_xdp_program();
    if (was_down_) interface_.set_up(false);
  } catch (const std::exception& error) {
    log_line(error.what());
  }
}

void InterfaceClaim::describe(PortSetup& port) const {
  port.interface_mtu = static_cast<uint16_t>(interface_.mtu());
  port.kernel_copy_dropped = static_cast<bool>(ingress_drop_);
  port.xdp_is_free = xdp_is_free_;
}

// With AF_PACKET the kernel gets its own copy of each frame, and would answer it a second time. The table
// that drops those belongs to the netlink socket, so even a crash leaves nothing behind. Its name is also the
// lock that keeps a second daemon off the interface.
void InterfaceClaim::drop_at_ingress() {
  const std::string table = fmt::format("axle-port-{}", interface_.index());
  const nfgenmsg batch{AF_UNSPEC, NFNETLINK_V0, htons(NFNL_SUBSYS_NFTABLES)};
  const nfgenmsg netdev{NFPROTO_NETDEV, NFNETLINK_V0, 0};
  constexpr unsigned kCreate = NLM_F_CREATE | NLM_F_EXCL | NLM_F_ACK;

  NetlinkRequest request;
  request.add(NFNL_MSG_BATCH_BEGIN, 0, batch);
  nlmsghdr* message = request.add(NFNL_SUBSYS_NFTABLES << 8 | NFT_MSG_NEWTABLE, kCreate, netdev);
  mnl_attr_put_strz(message, NFTA_TABLE_NAME, table.c_str());
  mnl_attr_put_u32(message, NFTA_TABLE_FLAGS, htonl(NFT_TABLE_F_OWNER));
  message = request.add(NFNL_SUBSYS_NFTABLES << 8 | NFT_MSG_NEWCHAIN, kCreate, netdev);
  mnl_attr_put_strz(message, NFTA_CHAIN_TABLE, table.c_str());
  mnl_attr_put_strz(message, NFTA_CHAIN_NAME, "ingress");
  mnl_attr_put_strz(message, NFTA_CHAIN_TYPE, "filter");
  mnl_attr_put_u32(message, NFTA_CHAIN_POLICY, htonl(NF_DROP));
  nlattr* hook = mnl_attr_nest_start(message, NFTA_CHAIN_HOOK);
  mnl_attr_put_u32(message, NFTA_HOOK_HOOKNUM, htonl(NF_NETDEV_INGRESS));
  mnl_attr_put_u32(message, NFTA_HOOK_PRIORITY, 0);
  mnl_attr_put_strz(message, NFTA_HOOK_DEV, interface_.name().c_str());
  mnl_attr_nest_end(message, hook);
  request.add(NFNL_MSG_BATCH_END, 0, batch);

  int error = EPROTONOSUPPORT;
  try {
    Netlink netfilter(NETLINK_NETFILTER);
    error = netfilter.send(request);
    if (error == 0) ingress_drop_ = Fd(fcntl(netfilter.fd(), F_DUPFD_CLOEXEC, 0));
  } catch (const Error&) {  // a kernel without nftables, on which AF_XDP still works
  }
  if (error == EEXIST)
    throw Error("{} is in use by another axled; stop it, or choose another device", interface_.name());
}

InterfaceClaim::XdpProgram InterfaceClaim::attached_program() {
  NetlinkRequest request;
  request.add(RTM_GETLINK, NLM_F_ACK, link_header(interface_));
  XdpProgram program;
  routing_.send(request, [&](const nlmsghdr& link) {
    const NetlinkAttributes xdp(NetlinkAttributes(link, sizeof(ifinfomsg)).find(IFLA_XDP));
    program.id = xdp.get<uint32_t>(IFLA_XDP_PROG_ID).value_or(0);
    program.attach_flags =
        xdp.get<uint8_t>(IFLA_XDP_ATTACHED) == XDP_ATTACHED_SKB ? XDP_FLAGS_SKB_MODE : XDP_FLAGS_DRV_MODE;
  });
  return program;
}

void InterfaceClaim::remove_engine_xdp_program() {
  const XdpProgram program = attached_program();
  if (!xdp_is_free_ || program.id == 0 || !is_af_xdp_program(program.id)) return;

  NetlinkRequest request;
  nlmsghdr* message = request.add(RTM_SETLINK, NLM_F_ACK, link_header(interface_));
  nlattr* xdp = mnl_attr_nest_start(message, IFLA_XDP);
  mnl_attr_put_u32(message, IFLA_XDP_FD, static_cast<uint32_t>(-1));
  mnl_attr_put_u32(message, IFLA_XDP_FLAGS, program.attach_flags);
  mnl_attr_nest_end(message, xdp);
  if (const int error = routing_.send(request); error != 0) {
    warn("cannot remove the engine's XDP program from {}: {}", interface_.name(), errno_text(error));
  }
}

}  // namespace axle
