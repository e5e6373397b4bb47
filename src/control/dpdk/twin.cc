#include "control/dpdk/twin.h"

#include <linux/rtnetlink.h>

#include "os/netlink.h"
#include "os/system_error.h"
#include "tun/tun_device.h"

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
    throw Error("cannot give {} {}: {}", twin.name(), what, errno_text(error));
  }
}

}  // namespace

Twin::Twin(const std::string& tun_name, size_t port_index, const PortConfig& port)
    : port_index_(port_index),
      port_(port),
      tap_(open_tap(twin_name(tun_name, port_index))),
      interface_(Interface::find(twin_name(tun_name, port_index)).value()) {}

void Twin::configure(const PortReport& report) const {
  if (interface_.mac() != report.mac) interface_.set_mac(report.mac);
  interface_.set_mtu(report.mtu);
  interface_.set_up(true);

  Netlink netlink(NETLINK_ROUTE);
  for (const Ipv4Prefix prefix : port_.addresses) {
    NetlinkRequest request;
    nlmsghdr* message = request.add(
        RTM_NEWADDR, NLM_F_CREATE | NLM_F_EXCL | NLM_F_ACK,
        ifaddrmsg{AF_INET, prefix.length, 0, RT_SCOPE_UNIVERSE, static_cast<uint32_t>(interface_.index())});
    put_address(message, IFA_LOCAL, prefix.address);
    put_address(message, IFA_ADDRESS, prefix.address);
    apply(netlink, request, "the address " + to_string(prefix), interface_);
  }

  if (!port_.gateway) return;
  NetlinkRequest request;
  nlmsghdr* message =
      request.add(RTM_NEWROUTE, NLM_F_CREATE | NLM_F_APPEND | NLM_F_ACK,
                  rtmsg{AF_INET, 0, 0, 0, RT_TABLE_MAIN, RTPROT_STATIC, RT_SCOPE_UNIVERSE, RTN_UNICAST, 0});
  put_address(message, RTA_GATEWAY, *port_.gateway);
  mnl_attr_put_u32(message, RTA_OIF, interface_.index());
  mnl_attr_put_u32(message, RTA_PRIORITY, static_cast<uint32_t>(kDefaultRouteMetric + port_index_));
  apply(netlink, request, "a default route through " + to_string(*port_.gateway), interface_);
}

}  // namespace axle
