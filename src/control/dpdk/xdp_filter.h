#pragma once

#include <span>

#include "os/interface.h"

namespace axle {

// Diverts tunnel traffic from a kernel interface to the engine, for as long as a copy of link_fd() is open.
class XdpFilter {
 public:
  // Attaches a program, unless given the descriptors of an earlier filter. Throws Error with the cure.
  XdpFilter(const Interface& interface, std::span<const uint16_t> listen_ports, Fd link = {},
            Fd address_map = {});

  // Datagrams to any other address go to the kernel.
  void set_addresses(std::span<const IpPrefix> addresses) const;

  int link_fd() const { return link_.get(); }
  int address_map_fd() const { return address_map_.get(); }

 private:
  Fd address_map_;
  Fd link_;
};

}  // namespace axle
