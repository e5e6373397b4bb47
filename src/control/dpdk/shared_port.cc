#include "control/dpdk/shared_port.h"

#include <fmt/ranges.h>

#include <algorithm>

#include "control/dpdk/interface_addresses.h"
#include "control/dpdk/interface_claim.h"
#include "os/log.h"
#include "tun/udp_listener.h"

namespace axle {
namespace {

// The engine has no use for longer frames, and the host still gets its own.
uint16_t engine_mtu(const Interface& interface) {
  return static_cast<uint16_t>(std::min(interface.mtu(), kLargestXdpMtu));
}

}  // namespace

std::vector<std::string> SharedPort::labels(const EngineContext& context, size_t index) {
  const std::string& name = context.config.dataplane.ports[index].device;
  // The families are named, so that a program or a socket for IPv4 alone is never taken over.
  const std::string place = fmt::format("{} for IPv4 and IPv6 ports {}", describe_interface(name),
                                        fmt::join(context.config.listen_ports, ","));
  std::vector<std::string> labels{LibxdpFolder::label(name), "XDP link on " + place, "addresses of " + place};
  for (const uint16_t port : context.config.listen_ports)
    labels.push_back(fmt::format("socket {} on {}", port, place));
  return labels;
}

SharedPort::SharedPort(const EngineContext& context, size_t index)
    : context_(context),
      index_(index),
      interface_(require_ethernet(context.config.dataplane.ports[index].device)),
      labels_(labels(context, index)),
      libxdp_folder_(context.custody, context.predecessor.holds(labels_[kLibxdpFolder])) {
  attach();
  if (const std::string problem = check(); !problem.empty()) warn("{}", problem);
}

void SharedPort::attach() {
  filter_.reset();
  sockets_.clear();
  Predecessor& predecessor = context_.predecessor;
  for (const uint16_t port : context_.config.listen_ports) {
    Fd socket = predecessor.take(labels_[kFirstSocket + sockets_.size()]);
    sockets_.push_back(socket ? std::move(socket) : listen_on(port, interface_.index()));
  }
  filter_.emplace(interface_, context_.config.listen_ports, predecessor.take(labels_[kLink]),
                  predecessor.take(labels_[kAddressMap]));
  reload_addresses();
}

void SharedPort::reload_addresses() {
  addresses_ = usable_addresses(interface_);
  if (filter_) filter_->set_addresses(addresses_);
}

void SharedPort::before_launch(PortSetup& setup, Holdings& holdings) {
  if (Interface now = require_ethernet(interface_.name()); now.index() != interface_.index() || !filter_) {
    interface_ = std::move(now);
    labels_ = labels(context_, index_);
    attach();
  }

  setup.interface_mtu = engine_mtu(interface_);
  setup.is_shared = true;
  setup.twin_fd = -1;
  for (size_t i = 0; i < sockets_.size(); ++i) {
    setup.socket_fds.at(i) = sockets_[i].get();
    holdings.push_back({labels_[kFirstSocket + i], sockets_[i].get()});
  }
  holdings.push_back({labels_[kLink], filter_.value().link_fd()});
  holdings.push_back({labels_[kAddressMap], filter_.value().address_map_fd()});
  if (libxdp_folder_.is_ours()) holdings.push_back({labels_[kLibxdpFolder]});
}

bool SharedPort::has_changed() const {
  const std::optional<Interface> now = Interface::find(interface_.name());
  return now &&
         (now->index() != interface_.index() || now->mac() != report_.mac || engine_mtu(*now) != report_.mtu);
}

std::string SharedPort::check() {
  if (!addresses_.empty()) return "";
  return fmt::format("{} has no address; give the host one there, or the port an `address` of its own",
                     interface_.name());
}

}  // namespace axle
