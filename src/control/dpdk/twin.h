#pragma once

#include <string>

#include "control/config/config.h"
#include "core/region/engine_block.h"
#include "os/interface.h"

namespace axle {

// A TAP with a port's MAC and addresses. It gets every frame that is not tunnel traffic, so Linux does ARP
// and ICMP for the port, and the host's own services work on it.
class Twin {
 public:
  Twin(const std::string& tun_name, size_t port_index, const PortConfig& port);

  // Makes it match the port, which is known only once the engine has started. It may be called again.
  void configure(const PortReport& report) const;

  int fd() const { return tap_.get(); }
  const Interface& interface() const { return interface_; }
  const PortConfig& port() const { return port_; }

 private:
  size_t port_index_;
  const PortConfig& port_;
  Fd tap_;
  Interface interface_;
};

}  // namespace axle
