// The far end of a link, written from the protocol page on libsodium alone. It shares no logic with the
// pipeline.
#pragma once

#include <optional>
#include <vector>

#include "core/address.h"
#include "core/crypto/keys.h"
#include "core/wire.h"

namespace axle::test {

using Data = std::vector<uint8_t>;

struct Message {
  wire::Header header;
  Data text;
};

Key psk_of(PeerId peer);
// 10.0.x.y, from the id.
Ipv4Address overlay_address(PeerId peer);
Data ipv4_packet(Ipv4Address source, Ipv4Address destination, size_t size = 64);

class ReferencePeer {
 public:
  ReferencePeer(PeerId own_id, PeerId remote, bool masked);

  // Under the next sequence number. An empty text makes a keepalive.
  Message next_message(Data text);
  Data seal(const Message& message) const;
  Data seal(Data text) { return seal(next_message(std::move(text))); }
  Data packet_to(const ReferencePeer& other, size_t size = 64) const;
  std::optional<Message> open(Data datagram) const;

  void use_psk(const Key& psk, PeerId remote);

  PeerId id;
  Endpoint endpoint;  // 198.18.x.y:20000 at first
  Epoch epoch = wire::kEarliestEpoch;
  uint64_t sequence = 0;

 private:
  void toggle_mask(const Key& link, Data& datagram) const;

  bool masked_;
  Key send_link_;
  Key receive_link_;
};

}  // namespace axle::test
