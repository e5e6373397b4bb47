#pragma once

#include "control/config/config.h"

namespace axle {

// A spoke's hub needs no `kind` in the config, and is a hub all the same.
inline PeerKind shown_kind(const Config& node, const PeerConfig& peer) {
  return node.role == Role::kSpoke && peer.kind == PeerKind::kSpoke ? PeerKind::kHub : peer.kind;
}

}  // namespace axle
