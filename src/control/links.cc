#include "control/links.h"

#include <algorithm>

#include "core/error.h"
#include "os/clock.h"
#include "os/log.h"

namespace axle {

Links::Links(const Config& config, Engine& engine, MarkKeeper& marks, EventLoop& loop)
    : config_(config),
      engine_(engine),
      marks_(marks),
      resolver_(loop, config.peers,
                [this](PeerId peer, const Endpoint& found) { on_resolved(peer, found); }) {}

void Links::install(const std::function<Epoch()>& take_epoch) {
  std::vector<const PeerConfig*> fresh;
  for (const PeerConfig& peer : config_.peers) {
    if (!marks_.has_same_endpoint(peer) || !engine_.tables().keep_link(spec_of(peer))) fresh.push_back(&peer);
  }
  // A link that was not kept must be gone before a new one reads its mark.
  engine_.commit();
  if (fresh.empty()) return;

  const Epoch epoch = take_epoch();
  for (const PeerConfig* peer : fresh) {
    marks_.prepare(*peer);
    engine_.tables().add_link(spec_of(*peer), epoch);
  }
  engine_.commit();
}

void Links::reset(PeerId id, const std::function<Epoch()>& take_epoch) {
  const auto peer = std::ranges::find(config_.peers, id, &PeerConfig::id);
  if (peer == config_.peers.end()) throw Error("no peer has the id {}; `status` lists them", number(id));
  const Epoch epoch = take_epoch();
  const bool is_locked_out = engine_.tables().link_status(id).is_locked_out(current_instant());

  try {
    engine_.tables().remove_link(id);
    engine_.commit();
    marks_.clear(id, is_locked_out);
    marks_.save_soon();
    engine_.tables().add_link(spec_of(*peer), epoch);
    engine_.commit();
  } catch (const Error& error) {
    throw Error("{}. Peer {} may be cut off until `peer reset` has succeeded", error.what(), number(id));
  }
}

LinkSpec Links::spec_of(const PeerConfig& peer) const {
  const auto resolved = resolved_.find(peer.id);
  return {peer.id,
          peer.psk.bytes,
          resolved != resolved_.end() ? resolved->second : peer.endpoint,
          peer.allowed_sources,
          peer.rate_limit,
          marks_.offset_of(peer.id)};
}

void Links::on_resolved(PeerId peer, const Endpoint& endpoint) {
  log("peer {} is at {}", number(peer), to_string(endpoint));
  engine_.tables().set_endpoint(peer, resolved_[peer] = endpoint);
  try {
    engine_.commit();
  } catch (const Error& error) {
    warn("{}", error.what());
  }
}

}  // namespace axle
