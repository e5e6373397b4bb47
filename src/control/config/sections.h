// The parts of a config that are read in files of their own.
#pragma once

#include <vector>

#include "control/config/config.h"
#include "control/config/key_reader.h"
#include "control/config/value.h"

namespace axle::config_file {

std::vector<PeerConfig> read_peers(const Value& value, Role role, PeerId local_id, KeyReader& keys);
NamedEndpoint read_endpoint(const Value& value);
DataplaneConfig read_dataplane(const Value& value);

}  // namespace axle::config_file
