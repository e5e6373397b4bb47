#include "control/dpdk/interface_addresses.h"

#include <linux/rtnetlink.h>

#include <map>

#include "core/address_scope.h"
#include "os/netlink.h"

namespace axle {

std::vector<IpPrefix> usable_addresses(const Interface& interface) {
  std::multimap<unsigned, IpPrefix> by_rank;
  NetlinkRequest request;
  request.add(RTM_GETADDR, NLM_F_DUMP, ifaddrmsg{AF_UNSPEC, 0, 0, 0, 0});
  Netlink(NETLINK_ROUTE).send(request, [&](const nlmsghdr& message) {
    const auto& header = header_of<ifaddrmsg>(message);
    const NetlinkAttributes attributes(message, sizeof header);
    // IPv6 has IFA_LOCAL only beside the address of a far end.
    std::optional<IpAddress> address = attributes.ip_address(IFA_LOCAL);
    if (!address) address = attributes.ip_address(IFA_ADDRESS);
    if (!address || static_cast<int>(header.ifa_index) != interface.index() ||
        header.ifa_family != kernel_family(address->family()))
      return;
    if (address->is_v4()) {
      by_rank.emplace(0, IpPrefix(*address, header.ifa_prefixlen));
    } else if (is_routable(*address) && (header.ifa_flags & IFA_F_TENTATIVE) == 0) {
      // A lasting address beats a temporary one, and both beat one that is on its way out.
      by_rank.emplace(header.ifa_flags & (IFA_F_TEMPORARY | IFA_F_DEPRECATED),
                      IpPrefix(*address, header.ifa_prefixlen));
    }
  });
  std::vector<IpPrefix> addresses;
  for (const auto& [rank, address] : by_rank) addresses.push_back(address);
  return addresses;
}

}  // namespace axle
