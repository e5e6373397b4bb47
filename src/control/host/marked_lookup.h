// Looks peers' names up past a full tunnel. The C library cannot mark its sockets, and the host's resolver
// may be a local stub or lie inside the very tunnel that is down.
#pragma once

#include "control/config/config.h"
#include "control/host/dns_message.h"

namespace axle::host {

// It holds no reference, so a thread may keep a copy.
class MarkedLookup {
 public:
  explicit MarkedLookup(const Config& config);

  // Tries /etc/hosts and then each server. It blocks, for up to two seconds for each. Throws Error.
  std::vector<IpAddress> operator()(const std::string& name) const;

  // Those that the host's network has given it, as they are now: neither local stubs nor in the overlay.
  std::vector<NameServer> servers_of_host() const;

 private:
  std::vector<NameServer> servers() const;
  void add_if_outside(std::vector<NameServer>& servers, const NameServer& server) const;

  FullTunnelConfig tunnel_;
  std::vector<IpPrefix> overlay_;
};

}  // namespace axle::host
