// Gives the host's resolver the full tunnel's name servers, through whatever manages it. /etc/resolv.conf
// itself is never written, so there is no copy of it to go stale.
#pragma once

#include <span>
#include <string>

#include "core/address.h"

namespace axle::host {

// Both throw Error.
void set_system_dns(const std::string& tun, std::span<const IpAddress> servers);
void unset_system_dns(const std::string& tun);

}  // namespace axle::host
