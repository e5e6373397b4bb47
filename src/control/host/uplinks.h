#pragma once

#include <set>
#include <string>
#include <vector>

#include "control/config/host_keys.h"

namespace axle::host {

// An exit's ways to the Internet, as they are now.
struct Uplinks {
  // Throws Error.
  static Uplinks find(const ExitConfig& exit, const std::string& tun);

  std::set<std::string> devices;
  // The networks that this host is on. In IPv6 a LAN has public addresses.
  std::vector<IpPrefix> ipv6_lans;
};

}  // namespace axle::host
