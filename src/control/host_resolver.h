#pragma once

#include <functional>
#include <memory>
#include <span>

#include "control/config/config.h"
#include "control/event_loop.h"

namespace axle {

// Looks peers' host names up on a thread of its own, and tries each again until it has an address.
class HostResolver {
 public:
  using Found = std::function<void(PeerId, const Endpoint&)>;

  // `found` is called from the loop.
  HostResolver(EventLoop& loop, std::span<const PeerConfig> peers, Found found);
  ~HostResolver();

 private:
  struct Shared;

  // A lookup cannot be interrupted, so the thread is never joined and owns this too.
  std::shared_ptr<Shared> shared_;
  Watch watch_;
};

}  // namespace axle
