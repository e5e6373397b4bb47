#pragma once

#include <optional>
#include <set>
#include <string>
#include <vector>

#include "control/config/config.h"

namespace axle::host {

// The TUN's MTU, addresses and routes in the main table. Ours carry a protocol number of their own, by which
// the next axled knows them. It touches no others, and changes only what differs. Everything throws Error.
class TunSetup {
 public:
  explicit TunSetup(std::string name) : name_(std::move(name)) {}

  void set_device(const Config& config);
  // Those that are `elsewhere` get none here. Returns the routes that it had to leave out, each with its
  // cure.
  std::vector<std::string> set_routes(const std::set<IpPrefix>& networks,
                                      const std::set<IpPrefix>& elsewhere);

  // Puts the device back as set_device() found it. Returns false if that was never called.
  bool undo();
  // Gives up what it has set, and leaves it in place.
  void leave() { found_.reset(); }
  // Removes the addresses and routes of any axled, and returns whether there were some.
  bool clear();

 private:
  struct LinkState {
    int mtu;
    bool is_up;
  };

  std::string name_;
  std::optional<LinkState> found_;
  std::set<IpPrefix> addresses_;  // that it added. Before Linux 5.18 addresses have no protocol
};

}  // namespace axle::host
