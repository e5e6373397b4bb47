// Questions to the kernel about its routes.
#pragma once

#include <map>

#include "os/interface.h"
#include "os/netlink.h"

namespace axle::diagnose {

struct KernelRoute {
  IpPrefix destination;
  std::string device;     // empty if it has several
  bool is_local = false;  // an address of this host
  bool has_gateway = false;
  bool in_main_table = false;
  uint32_t mtu = 0;  // set on the route or learned from ICMP, else 0
};

class KernelRoutes {
 public:
  // Throws Error, as does all().
  KernelRoutes() : netlink_(NETLINK_ROUTE) {}

  // The way that a packet from this host would take.
  std::optional<KernelRoute> to(const IpAddress& address, uint32_t mark = 0);
  // Those of all tables that lead somewhere.
  std::vector<KernelRoute> all();
  // Empty if there is no default route.
  std::string default_device(Family family = Family::kIpv4);

 private:
  std::optional<KernelRoute> read(const nlmsghdr& message);

  Netlink netlink_;
  std::map<uint32_t, std::string> device_names_;
};

}  // namespace axle::diagnose
