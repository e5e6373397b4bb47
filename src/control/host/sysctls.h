// The kernel's switches that a node needs on. What it finds on already is never its to turn off.
#pragma once

#include <string_view>

#include "control/host/record.h"
#include "core/address.h"

namespace axle::host {

// Named as below /proc/sys/net.
inline constexpr std::string_view kMarkedReversePaths = "ipv4/conf/all/src_valid_mark";
inline std::string_view forwarding_switch(Family family) {
  return family == Family::kIpv4 ? "ipv4/ip_forward" : "ipv6/conf/all/forwarding";
}

bool is_switched_on(std::string_view name);
// Whether it would be off but for this node.
bool is_own_switch(const Record& record, std::string_view name);
// Whether any device drops what comes from where no route leads.
bool has_strict_reverse_paths();

// These throw Error.
void switch_on(RecordFile& record, std::string_view name);
// Also puts back all that changed with it.
void switch_back(RecordFile& record, std::string_view name);

}  // namespace axle::host
