#pragma once

#include <linux/rtnetlink.h>

#include <algorithm>

#include "control/config/host_keys.h"
#include "os/netlink.h"
#include "os/system_error.h"

namespace axle::host {

// It lasts as long as its message.
struct DumpedRoute {
  explicit DumpedRoute(const nlmsghdr& message)
      : header(header_of<rtmsg>(message)),
        attributes(message, sizeof header),
        network(attributes.ip_address(RTA_DST).value_or(
                    IpAddress::any(header.rtm_family == AF_INET ? Family::kIpv4 : Family::kIpv6)),
                header.rtm_dst_len),
        table(attributes.get<uint32_t>(RTA_TABLE).value_or(header.rtm_table)) {}

  const rtmsg& header;
  NetlinkAttributes attributes;
  IpPrefix network;
  uint32_t table;
};

// Of both families. Throws Error.
inline void for_each_route(uint32_t table, const std::function<void(const DumpedRoute&)>& visit) {
  Netlink routing(NETLINK_ROUTE);
  routing.filter_dumps();
  for (const Family family : kFamilies) {
    NetlinkRequest request;
    const auto short_table = static_cast<uint8_t>(table <= UINT8_MAX ? table : 0);
    nlmsghdr* dump =
        request.add(RTM_GETROUTE, NLM_F_DUMP, rtmsg{kernel_family(family), 0, 0, 0, short_table, 0, 0, 0, 0});
    if (short_table == 0) put_u32(dump, RTA_TABLE, table);
    const int error = routing.send(request, [&](const nlmsghdr& message) {
      // A kernel without IPv6 answers with its other families, and an old one with all its tables.
      const DumpedRoute route(message);
      if (route.header.rtm_family == kernel_family(family) && route.table == table &&
          (route.header.rtm_flags & RTM_F_CLONED) == 0)
        visit(route);
    });
    if (error != 0 && error != ENOENT)  // which is for a table that has had no route yet
      throw Error("cannot read the host's routes: {}", errno_text(error));
  }
}

}  // namespace axle::host
