#pragma once

#include <map>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "control/config/config.h"
#include "core/crypto/cipher.h"
#include "core/instant.h"
#include "loadgen/transport.h"

namespace axle::loadgen {

// What an opened datagram showed.
struct Receipt {
  uint32_t sender;
  Nanoseconds sent_at;
};

// The far ends of all of a hub's links. It seals packets whose every byte can be checked, and checks them.
class Spokes {
 public:
  static constexpr size_t kSmallestInner = 64;

  // `sources` replaces the config's endpoints. A reflector returns our own datagrams.
  Spokes(const Config& hub, std::optional<Ipv4Prefix> sources, Epoch epoch, bool is_reflector);

  size_t size() const { return endpoints_.size(); }
  std::span<const Endpoint> endpoints() const { return endpoints_; }
  CipherBackend backend() const { return backend_; }

  // Each departure has its buffer, sender and size. `targets` has an index for each.
  void seal(std::span<const Departure> departures, const uint32_t* targets, Nanoseconds now);
  // Opens at most kMaxBurst in place. The receipt is empty for one that is not what was sent to that spoke.
  void open(std::span<const Arrival> arrivals, std::optional<Receipt>* receipts);

 private:
  struct Sending {
    LinkKey link;
    Key key;
    uint64_t sequence;
    PeerId id;
  };

  struct Receiving {
    LinkKey link;
    Key key;
    Epoch epoch;
  };

  std::optional<Receipt> check(ConstBytes packet, uint32_t arrived_at) const;
  void write_packet(Bytes packet, Ipv4Address source, Ipv4Address destination, Nanoseconds now) const;

  PeerId hub_id_;
  bool masked_;
  bool is_reflector_;
  Epoch epoch_;
  CipherBackend backend_;
  std::unique_ptr<Cipher> cipher_;
  std::vector<uint8_t> pattern_;

  std::vector<Sending> sending_;
  std::vector<Receiving> receiving_;
  std::vector<Ipv4Address> addresses_;  // in the overlay
  std::vector<Endpoint> endpoints_;
  std::map<Ipv4Address, uint32_t> by_address_;
  std::map<std::pair<Ipv4Address, uint16_t>, uint32_t> by_endpoint_;
};

}  // namespace axle::loadgen
