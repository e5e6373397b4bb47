#pragma once

#include <optional>
#include <string>
#include <vector>

#include "control/config/config.h"
#include "control/custody.h"

namespace axle {

// Applies the network plan for `auto_configure`, and undoes it when the node ends. Its addresses and routes
// carry a protocol number of their own, by which the next axled knows them. It touches no others.
class HostSetup {
 public:
  HostSetup(std::string tun_name, const Custody& custody)
      : tun_name_(std::move(tun_name)), custody_(custody) {}
  HostSetup(const HostSetup&) = delete;
  HostSetup& operator=(const HostSetup&) = delete;
  ~HostSetup();

  // Changes only what differs, and nothing without `auto_configure`. Throws Error if the TUN cannot be set up
  // at all.
  void follow(const Config& config);
  // The routes that it had to leave out, each with its cure.
  const std::vector<std::string>& problems() const { return problems_; }

 private:
  struct LinkState {
    int mtu;
    bool is_up;
  };

  void undo();

  std::string tun_name_;
  const Custody& custody_;
  std::optional<LinkState> found_;  // set while the plan is applied
  std::set<IpPrefix> addresses_;    // that it added. Before Linux 5.18 addresses have no protocol
  std::vector<std::string> problems_;
};

}  // namespace axle
