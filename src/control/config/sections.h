// The parts of a config that are read in files of their own.
#pragma once

#include <vector>

#include "control/config/config.h"
#include "control/config/key_reader.h"
#include "control/config/value.h"

namespace axle::config_file {

// `node` has all but its peers.
std::vector<PeerConfig> read_peers(const Value& value, const Config& node, KeyReader& keys);
NamedEndpoint read_endpoint(const Value& value);
// Once the role, the addresses and the peers are read.
void read_host_keys(Object& root, Config& config);
DataplaneConfig read_dataplane(const Value& value);

}  // namespace axle::config_file
