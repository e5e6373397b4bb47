// Adds and removes peers in a config's bytes. All else stays as its author wrote it, byte for byte.
#pragma once

#include <string_view>

#include "control/config/source.h"

namespace axle::config_file {

// For both, `bytes` is a config that parse_config() takes.

// `peer` is an object on one line. It becomes the last, and follows the list's layout.
SecretText with_peer_added(std::string_view bytes, std::string_view peer);
// Comments between the peer's braces go with it.
SecretText with_peer_removed(std::string_view bytes, size_t index);

}  // namespace axle::config_file
