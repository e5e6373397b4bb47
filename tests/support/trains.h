// Takes packets through the coalescer, and back through the segmenter as a forwarding kernel would.
#pragma once

#include "support/inner_packets.h"
#include "tun/coalescer.h"
#include "tun/segmenter.h"

namespace axle::test {

inline std::vector<Data> segments_of(const VirtioHeader& header, const Data& large) {
  std::vector<Data> segments;
  Segmenter segmenter;
  if (!segmenter.start(header, large)) return segments;
  while (segmenter.has_next()) segmenter.write_next(segments.emplace_back(segmenter.next_size()).data());
  return segments;
}

struct Written {
  std::vector<size_t> members;  // their places in the burst
  VirtioHeader header;
  Data packet;
};

inline std::vector<Written> coalesce(std::vector<Data>& packets,
                                     Coalescer::Protocols protocols = {true, true}) {
  std::vector<Packet> burst(packets.size());
  for (size_t i = 0; i < packets.size(); ++i) {
    burst[i].data = packets[i].data();
    burst[i].size = static_cast<uint16_t>(packets[i].size());
  }
  Coalescer coalescer;
  std::vector<Written> writes;
  for (const Coalescer::Train& train : coalescer.sort(burst, protocols)) {
    Written& written = writes.emplace_back();
    if (train.count > 1) {
      const ConstBytes front = coalescer.front_of(train);
      written.header = load<VirtioHeader>(front.data());
      written.packet.assign(front.begin() + sizeof(VirtioHeader), front.end());
    }
    coalescer.for_each(train, [&](const Packet& packet) {
      written.members.push_back(&packet - burst.data());
      const ConstBytes part = packet.bytes().subspan(train.count > 1 ? train.headers.end : 0);
      written.packet.insert(written.packet.end(), part.begin(), part.end());
    });
  }
  return writes;
}

// Whether cutting the write up gives its members back, and none of them had a wrong checksum.
inline bool is_faithful(const Written& written, const std::vector<Data>& packets) {
  if (written.members.size() == 1)
    return written.header.flags == 0 && written.packet == packets[written.members[0]];
  std::vector<Data> members;
  for (const size_t place : written.members) {
    if (!has_right_checksums(packets[place])) return false;
    set_checksums(members.emplace_back(packets[place]));  // 0 has two forms
  }
  return segments_of(written.header, written.packet) == members;
}

}  // namespace axle::test
