#pragma once

#include <optional>
#include <string>

#include "control/config/config.h"
#include "control/dpdk/libxdp_folder.h"
#include "core/region/engine_block.h"
#include "os/interface.h"
#include "os/netlink.h"

namespace axle {

// The kernel interface that a port runs on, if it does: its `device`, or an AF_XDP or AF_PACKET vdev's
// `iface`.
std::optional<std::string> kernel_interface_of(const PortConfig& port);
// Throws Error with the cure.
Interface require_ethernet(const std::string& name);

// Dedicates a kernel interface to the engine, and gives it back as it was when the node ends.
class InterfaceClaim {
 public:
  // What a claim passes to the next one on the same interface.
  struct Legacy {
    Fd ingress_drop;
    bool was_down;
    bool made_libxdp_folder;
  };

  // Throws Error with the cure if the interface is missing or in use.
  InterfaceClaim(const std::string& name, bool after_crash, Legacy legacy = {},
                 const Custody& custody = kSoleCustody);
  InterfaceClaim(const InterfaceClaim&) = delete;
  InterfaceClaim& operator=(const InterfaceClaim&) = delete;
  ~InterfaceClaim();

  const Interface& interface() const { return interface_; }
  // Tells whoever opens the port what it can do on the interface.
  void describe(PortSetup& port) const;
  // While a copy of this descriptor is open, the kernel drops the frames that reach it on the interface.
  int ingress_drop_fd() const { return ingress_drop_.get(); }
  bool was_down() const { return was_down_; }
  bool made_libxdp_folder() const { return libxdp_folder_.is_ours(); }

  // An engine that was killed leaves its XDP program attached.
  void remove_engine_xdp_program();

 private:
  static constexpr Custody kSoleCustody{true};

  struct XdpProgram {
    uint32_t id = 0;  // 0 is none
    uint32_t attach_flags = 0;
  };

  void drop_at_ingress();
  XdpProgram attached_program();

  Interface interface_;
  const Custody& custody_;
  LibxdpFolder libxdp_folder_;
  Netlink routing_{NETLINK_ROUTE};
  Fd ingress_drop_;
  bool xdp_is_free_ = true;
  bool was_down_ = false;
};

}  // namespace axle
