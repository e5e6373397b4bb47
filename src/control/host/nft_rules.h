// The chains of the node's table, as text for nft. docs/full-tunnel.md and docs/exit.md say what they
// promise.
#pragma once

#include <set>
#include <string>

#include "control/config/config.h"
#include "control/host/uplinks.h"

namespace axle::host {

// The kill switch, if it is on, and the marks that let the daemon's answers pass a strict rp_filter.
std::string full_tunnel_chains(const Config& config, std::string_view tun);

// `newly_forwarded` are the families that this host would not forward but for the node.
std::string exit_chains(const Config& config, std::string_view tun, const Uplinks& uplinks,
                        const std::set<Family>& newly_forwarded);

// Of a full tunnel: whether a prefix in allow_lan or local_routes takes it in.
bool is_named_lan_address(const Config& config, const IpAddress& address);

}  // namespace axle::host
