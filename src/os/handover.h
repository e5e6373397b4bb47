// Passing labelled descriptors to another process of the same user.
//
// The processes may be of different releases, so this never changes: on a SOCK_SEQPACKET connection, one
// message of 64-bit labels in the host's byte order, with a descriptor attached for each of the first few.
#pragma once

#include <map>
#include <span>

#include "core/holding.h"
#include "core/instant.h"
#include "os/fd.h"

namespace axle {

// Does not wait. It sends nothing to another user.
void send_holdings(const Fd& connection, std::span<const Holding> holdings);
// Empty if nothing comes in time, or from another user.
std::map<uint64_t, Fd> receive_holdings(const Fd& connection, Nanoseconds patience);

}  // namespace axle
