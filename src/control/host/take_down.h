#pragma once

#include <string>
#include <vector>

#include "control/commands/names.h"

namespace axle::host {

// What became of undoing a node's changes to its host, as phrases.
struct TakenDown {
  std::vector<std::string> done;
  std::vector<std::string> failures;
};

// To ask for a table loads nftables into the kernel, which a node that never had one should not cause.
enum class TableSearch : uint8_t { kIfRecorded, kAlways };

// A node that goes on without auto_configure keeps the addresses and routes of its TUN.
enum class TunSettings : uint8_t { kClear, kLeave };

// Undoes all that a node has done to the host, whether it ended well or not, and nothing that others have. It
// goes on after a failure, and lifts the kill switch last. No daemon may be running.
TakenDown take_down(const Names& names, TableSearch search, TunSettings settings = TunSettings::kClear);

}  // namespace axle::host
