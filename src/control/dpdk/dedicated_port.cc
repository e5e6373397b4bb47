#include "control/dpdk/dedicated_port.h"

#include <linux/rtnetlink.h>

#include "core/address_scope.h"
#include "core/ip_layout.h"
#include "os/netlink.h"
#include "os/system_error.h"

namespace axle {
namespace {

// Worse than any usual metric, so the host's own traffic stays on a default route that it already has.
constexpr uint32_t kDefaultRouteMetric = 30'000;

std::string twin_name(const std::string& tun_name, size_t port_index) {
  const std::string suffix = fmt::format("p{}", port_index);
  return tun_name.substr(0, IFNAMSIZ - 1 - suffix.size()) + suffix;
}

void apply(Netlink& netlink, const NetlinkRequest& request, const std::string& what, const Interface& twin) {
  if (const int error = netlink.send(request); error != 0 && error != EEXIST) {
    throw Error("cannot give {} {}: {}{}", twin.name(), what, errno_text(error),
                error == EACCES ? "; IPv6 needs net.ipv6.conf.default.disable_ipv6=0" : "");
  }
}

// An IPv6 address works at once, as one of IPv4 does, without a search for duplicates.
void add_twin_address(Netlink& netlink, const IpPrefix& prefix, const Interface& twin) {
  NetlinkRequest request;
  nlmsghdr* message = request.add(RTM_NEWADDR, NLM_F_CREATE | NLM_F_EXCL | NLM_F_ACK,
                                  ifaddrmsg{kernel_family(prefix.family()), prefix.length,
                                            static_cast<uint8_t>(prefix.is_v4() ? 0 : IFA_F_NODAD),
                                            RT_SCOPE_UNIVERSE, static_cast<uint32_t>(twin.index())});
  put_address(message, IFA_LOCAL, prefix.address);
  put_address(message, IFA_ADDRESS, prefix.address);
  apply(netlink, request, "the address " + to_string(prefix), twin);
}

void add_twin_gateway(Netlink& netlink, const IpAddress& gateway, size_t port_index, const Interface& twin) {
  NetlinkRequest request;
  nlmsghdr* message = request.add(RTM_NEWROUTE, NLM_F_CREATE | NLM_F_APPEND | NLM_F_ACK,
                                  rtmsg{kernel_family(gateway.family()), 0, 0, 0, RT_TABLE_MAIN,
                                        RTPROT_STATIC, RT_SCOPE_UNIVERSE, RTN_UNICAST, 0});
  put_address(message, RTA_GATEWAY, gateway);
  put_u32(message, RTA_OIF, twin.index());
  put_u32(message, RTA_PRIORITY, static_cast<uint32_t>(kDefaultRouteMetric + port_index));
  apply(netlink, request, "a default route through " + to_string(gateway), twin);
}

// The binding stops compiling when the config gets a key that is missing here.
std::string describe(const PortConfig& port) {
  const auto& [device, kind, addresses, gateways, vlan, mtu, queues] = port;
  std::string via = gateways.empty() ? " 0.0.0.0" : "";
  for (const IpAddress& gateway : gateways) via += ' ' + to_string(gateway);
  std::string text = fmt::format("{} via{} vlan {} mtu {} queues {}", device, via, vlan, mtu, queues);
  for (const IpPrefix& address : addresses) text += ' ' + to_string(address);
  return text;
}

}  // namespace

std::vector<std::string> DedicatedPort::labels(const EngineContext& context, size_t index) {
  const PortConfig& port = context.config.dataplane.ports[index];
  const std::string name = kernel_interface_of(port).value_or("");
  const std::string place = describe_interface(name);
  return {fmt::format("twin {} of {}", twin_name(context.names.tun, index), describe(port)),
          "ingress drop on " + place, fmt::format("XDP link on {} as {}", place, port.device),
          "found down: " + place, LibxdpFolder::label(name)};
}

DedicatedPort::DedicatedPort(const EngineContext& context, size_t index)
    : context_(context),
      index_(index),
      config_(context.config.dataplane.ports[index]),
      labels_(labels(context, index)),
      claim_(claim_interface()),
      twin_(context.loop,
            open_tap(twin_name(context.names.tun, index), context.predecessor.take(labels_[kTwin])),
            twin_name(context.names.tun, index), [this] { configure_twin(); }) {}

std::unique_ptr<InterfaceClaim> DedicatedPort::claim_interface() const {
  if (!kernel_interface_of(config_)) return nullptr;
  Predecessor& predecessor = context_.predecessor;
  return std::make_unique<InterfaceClaim>(
      config_,
      InterfaceClaim::Legacy{predecessor.take(labels_[kIngressDrop]), predecessor.take(labels_[kXdpLink]),
                             predecessor.holds(labels_[kWasDown]),
                             predecessor.holds(labels_[kMadeLibxdpFolder])},
      context_.custody);
}

void DedicatedPort::before_launch(PortSetup& setup, Holdings& holdings) {
  setup.twin_fd = twin_.fd();
  holdings.push_back({labels_[kTwin], twin_.fd()});
  const std::optional<std::string> name = kernel_interface_of(config_);
  if (!name) return;
  if (!claim_ || require_ethernet(*name).index() != claim_->interface().index()) {
    claim_.reset();
    labels_ = labels(context_, index_);
    claim_ = claim_interface();
  }
  claim_->attach_xdp();
  claim_->describe(setup);
  holdings.push_back({labels_[kIngressDrop], claim_->ingress_drop_fd()});
  holdings.push_back({labels_[kXdpLink], claim_->xdp_link_fd()});
  if (claim_->was_down()) holdings.push_back({labels_[kWasDown]});
  if (claim_->made_libxdp_folder()) holdings.push_back({labels_[kMadeLibxdpFolder]});
}

void DedicatedPort::after_start(const PortReport& report) {
  report_ = report;
  twin_.check();
  configure_twin();
}

void DedicatedPort::set_link(bool is_up) {
  link_is_up_ = is_up;
  set_carrier(twin_.fd(), is_up);
}

bool DedicatedPort::has_changed() const {
  if (!claim_) return false;
  const std::optional<Interface> now = Interface::find(claim_->interface().name());
  return now && (now->index() != claim_->interface().index() || now->mac() != report_.mac ||
                 now->mtu() != report_.mtu);
}

std::string DedicatedPort::check() {
  if (!twin_.problem().empty()) twin_.check();
  return twin_.problem();
}

// What is already so stays untouched.
void DedicatedPort::configure_twin() const {
  const Interface& twin = twin_.interface();
  if (twin.mac() != report_.mac) twin.set_mac(report_.mac);
  twin.set_mtu(report_.mtu);
  Netlink netlink(NETLINK_ROUTE);
  if (config_.has_address_of(Family::kIpv6)) {
    if (report_.mtu < ipv6::kMinMtu)
      throw Error("{} has an MTU of {}, and IPv6 needs {}", config_.device, report_.mtu, ipv6::kMinMtu);
    // Linux solicits neighbours only from a link-local address. The one that it makes itself when the twin
    // comes up would stay tentative for up to two seconds.
    add_twin_address(netlink, {link_local_of(report_.mac), kLinkBits}, twin);
  }
  twin.set_up(true);
  set_carrier(twin_.fd(), link_is_up_);

  for (const IpPrefix& prefix : config_.addresses) add_twin_address(netlink, prefix, twin);
  for (const IpAddress& gateway : config_.gateways) add_twin_gateway(netlink, gateway, index_, twin);
}

}  // namespace axle
