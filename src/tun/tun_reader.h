#pragma once

#include "core/pipeline/packet.h"
#include "core/region/offloads.h"
#include "os/mapping.h"
#include "tun/segmenter.h"

namespace axle {

// Reads a TUN in bursts of finished packets. They lie back to back with room for the wire's header and tag,
// so that once sealed they are one piece of memory, and at most as much as the kernel takes in one UDP
// message.
class TunReader {
 public:
  // Each packet will grow by `prefix_size` at its front before it is sealed.
  TunReader(int tun, const Offloads& offloads, Counters& counters, size_t prefix_size = 0);

  // Fills an empty burst with packets that are lent until the next call. Returns whether more may be waiting.
  bool read(Burst& packets);
  // Whether some are waiting here, which the descriptor does not show.
  bool holds_packets() const { return segmenter_.has_next(); }

 private:
  int tun_;
  size_t header_size_;
  size_t prefix_size_;
  Counters& counters_;
  Mapping as_read_;
  Mapping segments_;
  Segmenter segmenter_;  // of a packet in as_read_
};

}  // namespace axle
