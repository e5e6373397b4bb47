// What the tools derive from a config about its links.
#pragma once

#include "control/config/config.h"
#include "core/ethernet.h"

namespace axle {

// A spoke's hub needs no `kind` in the config, and is a hub all the same.
inline PeerKind shown_kind(const Config& node, const PeerConfig& peer) {
  return node.role == Role::kSpoke && peer.kind == PeerKind::kSpoke ? PeerKind::kHub : peer.kind;
}

// How much larger than its IP packet a plaintext is, without VLAN tags.
constexpr size_t framing_of(DeviceType type) {
  return type == DeviceType::kTap ? ethernet::kPayload : 0;
}

}  // namespace axle
