#pragma once

#include <functional>

#include "control/engine.h"
#include "control/host_resolver.h"
#include "control/state/mark_keeper.h"

namespace axle {

// Turns the config's peers into the engine's links.
class Links {
 public:
  Links(const Config& config, Engine& engine, MarkKeeper& marks, EventLoop& loop);

  // Commits, with whatever else is waiting in the tables. An adopted engine keeps each link that has not
  // changed.
  void install(const std::function<Epoch()>& take_epoch);
  // Forgets all that was heard from the peer. Throws Error if there is none with that id.
  void reset(PeerId id, const std::function<Epoch()>& take_epoch);

 private:
  LinkSpec spec_of(const PeerConfig& peer) const;
  void on_resolved(PeerId peer, const Endpoint& endpoint);

  const Config& config_;
  Engine& engine_;
  MarkKeeper& marks_;
  std::map<PeerId, Endpoint> resolved_;
  HostResolver resolver_;
};

}  // namespace axle
