// A DPDK port, opened the way the engine opens its own.
#include "dataplane/port.h"

#include <set>

#include "control/dpdk/interface_claim.h"
#include "dataplane/eal.h"
#include "dataplane/mbuf.h"
#include "loadgen/frames.h"
#include "loadgen/interrupt.h"
#include "loadgen/transport.h"
#include "os/clock.h"

namespace axle::loadgen {
namespace {

using namespace std::chrono_literals;

std::optional<InterfaceClaim> claim_interface(const PortConfig& port) {
  const std::optional<std::string> name = kernel_interface_of(port);
  if (!name) return std::nullopt;
  return std::optional<InterfaceClaim>(std::in_place, *name, false);
}

EngineSetup setup_for(const PortConfig& config, const std::optional<InterfaceClaim>& claim) {
  EngineSetup setup{};
  setup.port_count = 1;
  setup.ports[0].device.assign(config.device);
  setup.ports[0].kind = config.kind;
  if (claim) claim->describe(setup.ports[0]);
  return setup;
}

class PortTransport final : public Transport {
 public:
  PortTransport(const PortOptions& options, const PortConfig& config, std::span<const Endpoint> spokes,
                const Endpoint& hub)
      : options_(options),
        spokes_(spokes),
        hub_(hub),
        claim_(claim_interface(config)),
        setup_(setup_for(config, claim_)),
        plan_(BufferPlan::make(setup_, 1, kLargestInner)),
        eal_(setup_, 1, plan_.memory_size),
        port_(setup_.ports[0], 0, plan_, eal_.has_hugepages()),
        station_{port_.report().mac, 0, {}, {}},
        addresses_{options.address} {
    for (const Endpoint& spoke : spokes) addresses_.insert(spoke.address.v4());
    resolve_next_hop();
  }

  ~PortTransport() override { rte_pktmbuf_free_bulk(received_.data(), received_count_); }

  void prepare(std::span<Departure> departures) override {
    allocate({sending_.data(), departures.size()});
    for (size_t i = 0; i < departures.size(); ++i) {
      departures[i].data =
          bytes_of(sending_[i]).data() + frame::kEthernetSize + frame::kIpv4Size + frame::kUdpSize;
    }
  }

  size_t send(std::span<const Departure> departures) override {
    for (size_t i = 0; i < departures.size(); ++i) {
      const Endpoint& from = spokes_[departures[i].spoke];
      const Bytes udp = frame::prepend_udp({departures[i].data, departures[i].size}, {hub_, from});
      const Bytes packet = frame::prepend_ipv4({udp, from.address.v4(), hub_.address.v4(), next_ip_id_++});
      set_bytes(sending_[i], frame::prepend_ethernet(packet, station_, *options_.next_hop_mac));
    }
    return transmit({sending_.data(), departures.size()});
  }

  std::span<const Arrival> receive() override {
    rte_pktmbuf_free_bulk(received_.data(), received_count_);
    received_count_ = 0;
    for (uint16_t i = 0; i < port_.report().queues && received_count_ < kMaxBurst / 2; ++i) {
      last_queue_ = static_cast<uint16_t>((last_queue_ + 1) % port_.report().queues);
      received_count_ += rte_eth_rx_burst(port_.id(), last_queue_, &received_[received_count_],
                                          static_cast<uint16_t>(kMaxBurst - received_count_));
    }
    size_t count = 0;
    for (rte_mbuf* mbuf : std::span(received_).first(received_count_)) {
      if (const std::optional<Arrival> arrival = find_datagram(bytes_of(mbuf), hub_)) {
        arrivals_[count++] = *arrival;
      } else if (const std::optional<Arp> arp = Arp::parse(bytes_of(mbuf))) {
        handle(*arp);
      }
    }
    return {arrivals_.data(), count};
  }

  uint64_t overruns() const override {
    const DeviceDrops drops = port_.drops().value_or(DeviceDrops{});
    return drops.missed + drops.no_mbuf;
  }

  bool has_back_pressure() const override { return name() == "net_memif"; }
  std::string name() const override { return std::string(port_.report().driver.view()); }

 private:
  void resolve_next_hop() {
    const Nanoseconds deadline = steady_time() + 10s;
    for (Nanoseconds next_request{}; !options_.next_hop_mac; receive()) {
      throw_if_interrupted();
      const Nanoseconds now = steady_time();
      if (now > deadline) {
        throw Error("{} does not answer ARP on {}; check that the hub runs, or give --via or --hub-mac",
                    to_string(options_.next_hop), options_.device);
      }
      if (now < next_request) continue;
      next_request = now + 100ms;
      send_arp({false, station_.mac, options_.address, {}, options_.next_hop});
    }
  }

  void handle(const Arp& arp) {
    if (arp.sender == options_.next_hop && !options_.next_hop_mac) options_.next_hop_mac = arp.sender_mac;
    if (!arp.is_reply && addresses_.contains(arp.target)) {
      send_arp({true, station_.mac, arp.target, arp.sender_mac, arp.sender});
    }
  }

  void send_arp(const Arp& arp) {
    rte_mbuf* mbuf = nullptr;
    allocate({&mbuf, 1});
    set_bytes(mbuf, {bytes_of(mbuf).data(), Arp::kFrameSize});
    arp.write(bytes_of(mbuf).data());
    transmit({&mbuf, 1});
  }

  void allocate(std::span<rte_mbuf*> mbufs) {
    if (rte_pktmbuf_alloc_bulk(port_.pool(), mbufs.data(), static_cast<unsigned>(mbufs.size())) != 0) {
      throw Error("{} keeps its buffers and has left none", options_.device);
    }
  }

  size_t transmit(std::span<rte_mbuf*> mbufs) {
    const size_t sent = rte_eth_tx_burst(port_.id(), 0, mbufs.data(), static_cast<uint16_t>(mbufs.size()));
    rte_pktmbuf_free_bulk(mbufs.data() + sent, static_cast<unsigned>(mbufs.size() - sent));
    return sent;
  }

  PortOptions options_;
  std::span<const Endpoint> spokes_;
  Endpoint hub_;
  std::optional<InterfaceClaim> claim_;
  EngineSetup setup_;
  BufferPlan plan_;
  Eal eal_;
  Port port_;
  frame::Station station_;
  std::set<Ipv4Address> addresses_;

  uint16_t next_ip_id_ = 0;
  uint16_t last_queue_ = 0;
  std::array<rte_mbuf*, kMaxBurst> sending_{};
  std::array<rte_mbuf*, kMaxBurst> received_{};
  unsigned received_count_ = 0;
  std::array<Arrival, kMaxBurst> arrivals_;
};

}  // namespace

std::unique_ptr<Transport> open_port(const PortOptions& options, std::span<const Endpoint> spokes,
                                     const Endpoint& hub) {
  return std::make_unique<PortTransport>(options, parse_device(options.device), spokes, hub);
}

}  // namespace axle::loadgen
