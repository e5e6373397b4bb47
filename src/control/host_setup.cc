#include "control/host_setup.h"

#include <linux/rtnetlink.h>

#include <algorithm>
#include <array>
#include <map>
#include <set>
#include <utility>

#include "control/device_settings.h"
#include "os/log.h"
#include "os/system_error.h"

namespace axle {
namespace {

constexpr size_t kMostProblems = 10;
constexpr uint16_t kPromoteSecondaries = 20;  // from <linux/ip.h>, which clashes with the C library

// Who has a route to a network, at whatever metric.
struct Holders {
  bool ours = false;
  bool operators = false;  // through the TUN too
  bool other_device = false;
};

// The addresses and routes of one device.
class DeviceEntries {
 public:
  explicit DeviceEntries(const Interface& device) : device_(device) { routing_.filter_dumps(); }

  std::set<IpPrefix> own_addresses() {
    NetlinkRequest request;
    request.add(RTM_GETADDR, NLM_F_DUMP, ifaddrmsg{AF_UNSPEC, 0, 0, 0, 0});
    std::set<IpPrefix> found;
    dump(request, [&](const nlmsghdr& message) {
      const auto& header = header_of<ifaddrmsg>(message);
      const NetlinkAttributes attributes(message, sizeof header);
      if (header.ifa_index == index() && attributes.get<uint8_t>(IFA_PROTO) == kOwnProtocol)
        found.insert({attributes.ip_address(IFA_ADDRESS).value_or(IpAddress()), header.ifa_prefixlen});
    });
    return found;
  }

  // Those of the main table that are ours or lead to one of these networks.
  std::map<IpPrefix, Holders> routes(const std::set<IpPrefix>& networks) {
    std::map<IpPrefix, Holders> found;
    for (const Family family : {Family::kIpv4, Family::kIpv6}) find_routes(family, networks, found);
    return found;
  }

  void find_routes(Family family, const std::set<IpPrefix>& networks, std::map<IpPrefix, Holders>& found) {
    NetlinkRequest request;
    request.add(RTM_GETROUTE, NLM_F_DUMP, rtmsg{kernel_family(family), 0, 0, 0, RT_TABLE_MAIN, 0, 0, 0, 0});
    dump(request, [&](const nlmsghdr& message) {
      const auto& header = header_of<rtmsg>(message);
      const NetlinkAttributes attributes(message, sizeof header);
      const IpPrefix network{attributes.ip_address(RTA_DST).value_or(IpAddress::any(family)),
                             header.rtm_dst_len};
      const bool is_here = attributes.get<uint32_t>(RTA_OIF) == index();
      const bool is_ours = is_here && header.rtm_protocol == kOwnProtocol;
      // A kernel without IPv6 answers with every family that it has.
      if (header.rtm_family != kernel_family(family) || header.rtm_table != RT_TABLE_MAIN ||
          (!is_ours && !networks.contains(network)))
        return;
      Holders& holders = found[network];
      (is_ours ? holders.ours : is_here ? holders.operators : holders.other_device) = true;
    });
  }

  // These two return 0 or an errno.
  int change_address(unsigned type, const IpPrefix& prefix) {
    NetlinkRequest request;
    nlmsghdr* message =
        request.add(type, flags_for(type == RTM_NEWADDR),
                    ifaddrmsg{kernel_family(prefix.family()), prefix.length, 0, RT_SCOPE_UNIVERSE, index()});
    put_address(message, IFA_LOCAL, prefix.address);
    put_address(message, IFA_ADDRESS, prefix.address);
    put_bytes(message, IFA_PROTO, {&kOwnProtocol, 1});
    return routing_.send(request);
  }

  int change_route(unsigned type, const IpPrefix& network) {
    NetlinkRequest request;
    nlmsghdr* message = request.add(type, flags_for(type == RTM_NEWROUTE),
                                    rtmsg{kernel_family(network.family()), network.length, 0, 0,
                                          RT_TABLE_MAIN, kOwnProtocol, RT_SCOPE_LINK, RTN_UNICAST, 0});
    put_address(message, RTA_DST, network.address);
    put_u32(message, RTA_OIF, index());
    return routing_.send(request);
  }

  // Of the route that leads there now, or 0.
  uint8_t prefix_length_towards(const IpAddress& address) {
    NetlinkRequest request;
    put_address(request.add(RTM_GETROUTE, NLM_F_ACK,
                            rtmsg{kernel_family(address.family()), IpPrefix::host(address).length, 0, 0, 0, 0,
                                  0, 0, RTM_F_FIB_MATCH}),
                RTA_DST, address);
    uint8_t length = 0;
    routing_.send(request, [&](const nlmsghdr& route) { length = header_of<rtmsg>(route).rtm_dst_len; });
    return length;
  }

  void remove_addresses_but(std::span<const IpPrefix> wanted, const std::set<IpPrefix>& also_ours) {
    std::set<IpPrefix> addresses = own_addresses();
    addresses.insert(also_ours.begin(), also_ours.end());
    for (const IpPrefix& address : addresses) {
      if (std::ranges::count(wanted, address) != 0) continue;
      promote_secondaries();
      change_address(RTM_DELADDR, address);
    }
  }

 private:
  static unsigned flags_for(bool is_new) { return NLM_F_ACK | (is_new ? NLM_F_CREATE | NLM_F_EXCL : 0); }
  uint32_t index() const { return device_.index(); }

  // Or a primary address would take the later ones of its subnet with it.
  void promote_secondaries() {
    NetlinkRequest request;
    nlmsghdr* message =
        request.add(RTM_SETLINK, NLM_F_ACK, ifinfomsg{AF_UNSPEC, 0, 0, device_.index(), 0, 0});
    const std::array nests{start_nest(message, IFLA_AF_SPEC), start_nest(message, AF_INET),
                           start_nest(message, IFLA_INET_CONF)};
    put_u32(message, kPromoteSecondaries, 1);
    for (nlattr* nest : nests) end_nest(message, nest);
    routing_.send(request);
  }

  void dump(const NetlinkRequest& request, const Netlink::Visitor& visit) {
    if (const int error = routing_.send(request, visit); error != 0 && error != ENOENT)  // no table yet

      throw Error("cannot read the settings of {}: {}", device_.name(), errno_text(error));
  }

  const Interface& device_;
  Netlink routing_{NETLINK_ROUTE};
};

// Returns why a route through the TUN would do harm, or nothing.
std::string harm_of(DeviceEntries& entries, const IpPrefix& network, const Holders& holders,
                    const std::set<IpAddress>& endpoints) {
  if (holders.other_device)
    return "another device has that route. Remove it, or renumber one of the two networks";
  for (auto endpoint = endpoints.lower_bound(network.address);
       endpoint != endpoints.end() && network.contains(*endpoint); ++endpoint) {
    if (entries.prefix_length_towards(*endpoint) <= network.length) {
      return fmt::format(
          "it would draw the datagrams for {} into the tunnel. Give that address a narrower route",
          to_string(*endpoint));
    }
  }
  return "";
}

// Returns the problems.
std::vector<std::string> set_routes(DeviceEntries& entries, const std::set<IpPrefix>& wanted,
                                    const std::set<IpAddress>& endpoints) {
  std::map<IpPrefix, Holders> routes = entries.routes(wanted);
  for (const auto& [network, holders] : routes) {
    if (holders.ours && !wanted.contains(network)) entries.change_route(RTM_DELROUTE, network);
  }
  std::vector<std::string> problems;
  for (const IpPrefix& network : wanted) {
    const Holders& holders = routes[network];
    if (holders.operators) continue;
    std::string cause = harm_of(entries, network, holders, endpoints);
    if (cause.empty() != holders.ours) {
      const int error = entries.change_route(holders.ours ? RTM_DELROUTE : RTM_NEWROUTE, network);
      if (error != 0) cause = errno_text(error) + ". Mend that";
    }
    if (cause.empty() || problems.size() == kMostProblems) continue;
    problems.push_back(
        fmt::format("{} has no route into the tunnel: {}, and run `axle reload`", to_string(network), cause));
  }
  return problems;
}

}  // namespace

HostSetup::~HostSetup() {
  try {
    if (custody_.ends_node) undo();
  } catch (const Error& error) {
    warn("{}", error.what());
  }
}

void HostSetup::follow(const Config& config) {
  problems_.clear();
  if (!config.auto_configure) return found_.reset();

  const Interface tun = Interface::require(tun_name_);
  DeviceEntries entries(tun);
  if (!found_) found_ = {tun.mtu(), tun.is_up()};
  if (tun.mtu() != config.mtu) tun.set_mtu(config.mtu);
  tun.set_up(true);

  // The new ones first, since Linux drops a device's routes with its last address.
  for (const IpPrefix& address : config.tun_addresses) {
    const int error = entries.change_address(RTM_NEWADDR, address);
    if (error == 0) addresses_.insert(address);
    if (error == 0 || error == EEXIST) continue;
    const bool is_off = !address.is_v4() && (error == EACCES || error == EOPNOTSUPP);
    throw Error("cannot give {} the address {}: {}", tun_name_, to_string(address),
                is_off ? "IPv6 is turned off; see net.ipv6.conf.default.disable_ipv6" : errno_text(error));
  }
  entries.remove_addresses_but(config.tun_addresses, addresses_);
  std::erase_if(addresses_, [&](const IpPrefix& address) {
    return std::ranges::count(config.tun_addresses, address) == 0;
  });

  std::set<IpPrefix> wanted;
  for (const IpPrefix& network : remote_networks(config)) {
    if (network.length != 0) wanted.insert(network);
  }
  problems_ = set_routes(entries, wanted, endpoint_addresses(config));
}

void HostSetup::undo() {
  const std::optional<LinkState> found = std::exchange(found_, std::nullopt);
  const std::optional<Interface> tun = found ? Interface::find(tun_name_) : std::nullopt;
  if (!found || !tun) return;
  DeviceEntries entries(*tun);
  set_routes(entries, {}, {});
  entries.remove_addresses_but({}, std::exchange(addresses_, {}));
  tun->set_mtu(found->mtu);
  tun->set_up(found->is_up);
}

}  // namespace axle
