#pragma once

#include <set>

#include "control/dpdk/interface_claim.h"
#include "dataplane/eal.h"
#include "dataplane/mbuf.h"
#include "dataplane/port.h"
#include "loadgen/frames.h"
#include "loadgen/transport.h"

namespace axle::loadgen {

// A DPDK port, opened the way the engine opens its own. It answers ARP for its own and the spokes' addresses.
class FramePort {
 public:
  static constexpr size_t kDatagramOffset = frame::kEthernetSize + frame::kIpv4Size + frame::kUdpSize;

  // Returns once the next hop is resolved. Throws Error with the cure.
  FramePort(const PortOptions& options, std::span<const Endpoint> spokes);
  ~FramePort() { rte_pktmbuf_free_bulk(received_.data(), received_count_); }

  void allocate(std::span<rte_mbuf*> mbufs);
  // Both put headers before a payload in the mbuf, so that it goes to the next hop.
  void wrap(rte_mbuf* mbuf, const frame::IpPayload& payload) const {
    set_bytes(mbuf, frame::prepend_ethernet(frame::prepend_ipv4(payload), station_, next_hop_mac_));
  }
  void wrap(rte_mbuf* mbuf, Bytes datagram, const Endpoint& from, const Endpoint& to) {
    wrap(mbuf, {frame::prepend_udp(datagram, {to, from}), from.address.v4(), to.address.v4(), next_ip_id_++});
  }
  // Returns how many left, and frees the others.
  size_t transmit(std::span<rte_mbuf*> mbufs);
  // At most kMaxBurst, valid until the next call.
  std::span<rte_mbuf* const> receive();
  // Returns whether the frame was ARP about one of our addresses.
  bool handle_arp(ConstBytes bytes);

  const Port& port() const { return port_; }

 private:
  FramePort(const PortOptions& options, const PortConfig& config, std::span<const Endpoint> spokes);

  void resolve_next_hop();
  void send_arp(const Arp& arp);

  PortOptions options_;
  std::optional<InterfaceClaim> claim_;
  EngineSetup setup_;
  BufferPlan plan_;
  Eal eal_;
  Port port_;
  frame::Station station_;
  std::set<Ipv4Address> addresses_;
  MacAddress next_hop_mac_{};

  uint16_t next_ip_id_ = 0;
  uint16_t last_queue_ = 0;
  std::array<rte_mbuf*, kMaxBurst> received_{};
  unsigned received_count_ = 0;
};

}  // namespace axle::loadgen
