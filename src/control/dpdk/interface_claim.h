#pragma once

#include <optional>
#include <string>

#include "control/config/config.h"
#include "core/region/engine_block.h"
#include "os/files.h"
#include "os/interface.h"
#include "os/netlink.h"

namespace axle {

// The kernel interface that a port runs on, if it does: its `device`, or an AF_XDP or AF_PACKET vdev's
// `iface`.
std::optional<std::string> kernel_interface_of(const PortConfig& port);

// Dedicates a kernel interface to the engine, and gives it back as it was.
class InterfaceClaim {
 public:
  // Throws Error with the cure if the interface is missing or in use.
  InterfaceClaim(const std::string& name, bool after_crash);
  InterfaceClaim(const InterfaceClaim&) = delete;
  InterfaceClaim& operator=(const InterfaceClaim&) = delete;
  ~InterfaceClaim();

  // Tells whoever opens the port what it can do on the interface.
  void describe(PortSetup& port) const;
  // While a copy of this descriptor is open, the kernel drops the frames that reach it on the interface.
  std::optional<int> ingress_drop_fd() const;

  // An engine that was killed leaves its XDP program attached.
  void remove_engine_xdp_program();

 private:
  struct XdpProgram {
    uint32_t id = 0;  // 0 is none
    uint32_t attach_flags = 0;
  };

  void drop_at_ingress();
  XdpProgram attached_program();

  Interface interface_;
  OwnedPath libxdp_folder_;
  Netlink routing_{NETLINK_ROUTE};
  std::optional<Netlink> netfilter_;
  bool xdp_is_free_ = true;
  bool was_down_ = false;
};

}  // namespace axle
