// How the generator's datagrams get to the hub and back.
#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string>

#include "core/address.h"
#include "core/wire.h"

namespace axle::loadgen {

inline constexpr size_t kLargestInner = 1436;

struct Departure {
  uint8_t* data;
  uint32_t spoke;  // the sender's index
  uint16_t size;
};

struct Arrival {
  Bytes datagram;
  Endpoint to;
};

class Transport {
 public:
  virtual ~Transport() = default;

  // Points each `data` at room for a datagram. There are at most kMaxBurst, and send() comes next.
  virtual void prepare(std::span<Departure> departures) = 0;
  // Returns how many left. The others are dropped, as a full link would drop them.
  virtual size_t send(std::span<const Departure> departures) = 0;
  // At most kMaxBurst, valid until the next call.
  virtual std::span<const Arrival> receive() = 0;

  // How many datagrams got here but were lost because receive() was late.
  virtual uint64_t overruns() const = 0;
  // Whether a refusal to send means that the hub is behind. Otherwise it is our own link that is full.
  virtual bool has_back_pressure() const { return false; }
  // How many datagrams in a row should have one sender, for sending to be efficient.
  virtual size_t run_length() const { return 1; }
  virtual std::string name() const = 0;
};

// Both throw Error with the cure. `spokes` has each one's endpoint, and outlives the transport.
std::unique_ptr<Transport> open_sockets(std::span<const Endpoint> spokes, const Endpoint& hub);

struct PortOptions {
  std::string device;
  Ipv4Address address;  // ours, for ARP
  Ipv4Address next_hop;
  std::optional<MacAddress> next_hop_mac;
};
std::unique_ptr<Transport> open_port(const PortOptions& options, std::span<const Endpoint> spokes,
                                     const Endpoint& hub);

}  // namespace axle::loadgen
