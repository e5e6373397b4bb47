#include "control/host_setup.h"

#include <linux/rtnetlink.h>

#include <map>
#include <set>
#include <utility>

#include "control/device_settings.h"
#include "os/log.h"
#include "os/system_error.h"

namespace axle {
namespace {

constexpr size_t kMostProblems = 10;

// The addresses and routes of one device.
class DeviceEntries {
 public:
  explicit DeviceEntries(const Interface& device) : device_(device) { routing_.filter_dumps(); }

  std::set<Ipv4Prefix> own_addresses() {
    NetlinkRequest request;
    request.add(RTM_GETADDR, NLM_F_DUMP, ifaddrmsg{AF_INET, 0, 0, 0, 0});
    std::set<Ipv4Prefix> found;
    dump(request, [&](const nlmsghdr& message) {
      const auto& header = header_of<ifaddrmsg>(message);
      const NetlinkAttributes attributes(message, sizeof header);
      if (header.ifa_index == index() && attributes.get<uint8_t>(IFA_PROTO) == kOwnProtocol)
        found.insert({attributes.address(IFA_LOCAL).value_or(Ipv4Address{}), header.ifa_prefixlen});
    });
    return found;
  }

  // Whether each is ours.
  std::map<Ipv4Prefix, bool> routes() {
    NetlinkRequest request;
    put_u32(request.add(RTM_GETROUTE, NLM_F_DUMP, rtmsg{AF_INET, 0, 0, 0, 0, 0, 0, 0, 0}), RTA_OIF, index());
    std::map<Ipv4Prefix, bool> found;
    dump(request, [&](const nlmsghdr& message) {
      const auto& header = header_of<rtmsg>(message);
      const NetlinkAttributes attributes(message, sizeof header);
      if (header.rtm_table != RT_TABLE_MAIN || attributes.get<uint32_t>(RTA_OIF) != index()) return;
      found[{attributes.address(RTA_DST).value_or(Ipv4Address{}), header.rtm_dst_len}] |=
          header.rtm_protocol == kOwnProtocol;
    });
    return found;
  }

  // These two return 0 or an errno.
  int change_address(unsigned type, Ipv4Prefix prefix) {
    NetlinkRequest request;
    nlmsghdr* message = request.add(type, flags_for(type == RTM_NEWADDR),
                                    ifaddrmsg{AF_INET, prefix.length, 0, RT_SCOPE_UNIVERSE, index()});
    put_address(message, IFA_LOCAL, prefix.address);
    put_address(message, IFA_ADDRESS, prefix.address);
    put_bytes(message, IFA_PROTO, {&kOwnProtocol, 1});
    return routing_.send(request);
  }

  int change_route(unsigned type, Ipv4Prefix network) {
    NetlinkRequest request;
    nlmsghdr* message = request.add(
        type, flags_for(type == RTM_NEWROUTE),
        rtmsg{AF_INET, network.length, 0, 0, RT_TABLE_MAIN, kOwnProtocol, RT_SCOPE_LINK, RTN_UNICAST, 0});
    put_address(message, RTA_DST, network.address);
    put_u32(message, RTA_OIF, index());
    return routing_.send(request);
  }

  // Of the route that leads there now, or 0.
  uint8_t prefix_length_towards(Ipv4Address address) {
    NetlinkRequest request;
    put_address(request.add(RTM_GETROUTE, NLM_F_ACK, rtmsg{AF_INET, 32, 0, 0, 0, 0, 0, 0, RTM_F_FIB_MATCH}),
                RTA_DST, address);
    uint8_t length = 0;
    routing_.send(request, [&](const nlmsghdr& route) { length = header_of<rtmsg>(route).rtm_dst_len; });
    return length;
  }

  void remove_routes_but(const std::set<Ipv4Prefix>& wanted) {
    for (const auto& [network, is_ours] : routes()) {
      if (is_ours && !wanted.contains(network)) change_route(RTM_DELROUTE, network);
    }
  }

  void remove_addresses_but(std::optional<Ipv4Prefix> wanted, std::optional<Ipv4Prefix> also_ours) {
    std::set<Ipv4Prefix> addresses = own_addresses();
    if (also_ours) addresses.insert(*also_ours);
    for (const Ipv4Prefix address : addresses) {
      if (address != wanted) change_address(RTM_DELADDR, address);
    }
  }

 private:
  static unsigned flags_for(bool is_new) { return NLM_F_ACK | (is_new ? NLM_F_CREATE | NLM_F_EXCL : 0); }
  uint32_t index() const { return device_.index(); }

  void dump(const NetlinkRequest& request, const Netlink::Visitor& visit) {
    if (const int error = routing_.send(request, visit); error != 0)
      throw Error("cannot read the settings of {}: {}", device_.name(), errno_text(error));
  }

  const Interface& device_;
  Netlink routing_{NETLINK_ROUTE};
};

// Returns why it was left out, or nothing.
std::string add_route(DeviceEntries& entries, Ipv4Prefix network, const std::set<Ipv4Address>& endpoints) {
  for (auto endpoint = endpoints.lower_bound(network.address);
       endpoint != endpoints.end() && network.contains(*endpoint); ++endpoint) {
    if (entries.prefix_length_towards(*endpoint) <= network.length) {
      return fmt::format(
          "it would draw the datagrams for {} into the tunnel. Give that address a narrower route",
          to_string(*endpoint));
    }
  }
  const int error = entries.change_route(RTM_NEWROUTE, network);
  if (error == EEXIST) return "another device has that route. Remove it, or renumber one of the two networks";
  return error == 0 ? "" : errno_text(error) + ". Mend that";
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
  if (!config.auto_configure) return undo();

  const Interface tun = Interface::require(tun_name_);
  DeviceEntries entries(tun);
  if (!found_) found_ = {tun.mtu(), tun.is_up()};
  if (tun.mtu() != config.mtu) tun.set_mtu(config.mtu);
  tun.set_up(true);

  // First, since a primary address takes the later ones of its subnet with it.
  entries.remove_addresses_but(config.tun_address, address_);
  if (address_ != config.tun_address) address_.reset();
  if (config.tun_address) {
    const int error = entries.change_address(RTM_NEWADDR, *config.tun_address);
    if (error == 0) address_ = config.tun_address;
    if (error != 0 && error != EEXIST)
      throw Error("cannot give {} the address {}: {}", tun_name_, to_string(*config.tun_address),
                  errno_text(error));
  }

  std::set<Ipv4Prefix> wanted;
  for (const Ipv4Prefix network : remote_networks(config)) {
    if (network.length != 0) wanted.insert(network);
  }
  entries.remove_routes_but(wanted);
  for (const auto& [network, is_ours] : entries.routes()) wanted.erase(network);
  const std::set<Ipv4Address> endpoints = endpoint_addresses(config);
  for (const Ipv4Prefix network : wanted) {
    const std::string cause = add_route(entries, network, endpoints);
    if (cause.empty() || problems_.size() == kMostProblems) continue;
    problems_.push_back(fmt::format("{} has no route through {}: {}, and run `axle reload`",
                                    to_string(network), tun_name_, cause));
  }
}

void HostSetup::undo() {
  const std::optional<LinkState> found = std::exchange(found_, std::nullopt);
  const std::optional<Interface> tun = found ? Interface::find(tun_name_) : std::nullopt;
  if (!found || !tun) return;
  DeviceEntries entries(*tun);
  entries.remove_routes_but({});
  entries.remove_addresses_but(std::nullopt, std::exchange(address_, std::nullopt));
  tun->set_mtu(found->mtu);
  tun->set_up(found->is_up);
}

}  // namespace axle
