#include "loadgen/frame_port.h"

#include "loadgen/interrupt.h"
#include "os/clock.h"

namespace axle::loadgen {
namespace {

using namespace std::chrono_literals;

std::optional<InterfaceClaim> claim_interface(const PortConfig& port) {
  if (!kernel_interface_of(port)) return std::nullopt;
  return std::optional<InterfaceClaim>(std::in_place, port);
}

EngineSetup setup_for(const PortConfig& config, const std::optional<InterfaceClaim>& claim) {
  EngineSetup setup{};
  setup.port_count = 1;
  setup.ports[0].device.assign(config.device);
  setup.ports[0].kind = config.kind;
  if (claim) claim->describe(setup.ports[0]);
  return setup;
}

}  // namespace

FramePort::FramePort(const PortOptions& options, std::span<const Endpoint> spokes)
    : FramePort(options, parse_device(options.device), spokes) {
  resolve_next_hop();
}

FramePort::FramePort(const PortOptions& options, const PortConfig& config, std::span<const Endpoint> spokes)
    : options_(options),
      claim_(claim_interface(config)),
      setup_(setup_for(config, claim_)),
      plan_(BufferPlan::make(setup_, 1, kLargestInner)),
      eal_(setup_, 1, plan_.memory_size),
      port_(setup_.ports[0], 0, plan_, eal_.has_hugepages()),
      station_{port_.report().mac, 0, {}, {}},
      addresses_{options.address} {
  for (const Endpoint& spoke : spokes) addresses_.insert(spoke.address.v4());
}

void FramePort::allocate(std::span<rte_mbuf*> mbufs) {
  if (rte_pktmbuf_alloc_bulk(port_.pool(), mbufs.data(), static_cast<unsigned>(mbufs.size())) != 0) {
    throw Error("{} keeps its buffers and has left none", options_.device);
  }
}

size_t FramePort::transmit(std::span<rte_mbuf*> mbufs) {
  const size_t sent = rte_eth_tx_burst(port_.id(), 0, mbufs.data(), static_cast<uint16_t>(mbufs.size()));
  rte_pktmbuf_free_bulk(mbufs.data() + sent, static_cast<unsigned>(mbufs.size() - sent));
  return sent;
}

std::span<rte_mbuf* const> FramePort::receive() {
  rte_pktmbuf_free_bulk(received_.data(), received_count_);
  received_count_ = 0;
  for (uint16_t i = 0; i < port_.report().queues && received_count_ < kMaxBurst / 2; ++i) {
    last_queue_ = static_cast<uint16_t>((last_queue_ + 1) % port_.report().queues);
    received_count_ += rte_eth_rx_burst(port_.id(), last_queue_, &received_[received_count_],
                                        static_cast<uint16_t>(kMaxBurst - received_count_));
  }
  return {received_.data(), received_count_};
}

bool FramePort::handle_arp(ConstBytes bytes) {
  const std::optional<Arp> arp = Arp::parse(bytes);
  if (!arp) return false;
  if (arp->sender == options_.next_hop && !options_.next_hop_mac) options_.next_hop_mac = arp->sender_mac;
  if (!addresses_.contains(arp->target)) return false;
  if (!arp->is_reply) send_arp({true, station_.mac, arp->target, arp->sender_mac, arp->sender});
  return true;
}

void FramePort::resolve_next_hop() {
  const Nanoseconds deadline = steady_time() + 10s;
  for (Nanoseconds next_request{}; !options_.next_hop_mac;) {
    throw_if_interrupted();
    const Nanoseconds now = steady_time();
    if (now > deadline) {
      throw Error("{} does not answer ARP on {}; check that the hub runs, or give --via or --hub-mac",
                  to_string(options_.next_hop), options_.device);
    }
    if (now >= next_request) {
      next_request = now + 100ms;
      send_arp({false, station_.mac, options_.address, {}, options_.next_hop});
    }
    for (rte_mbuf* mbuf : receive()) handle_arp(bytes_of(mbuf));
  }
  next_hop_mac_ = *options_.next_hop_mac;
}

void FramePort::send_arp(const Arp& arp) {
  rte_mbuf* mbuf = nullptr;
  allocate({&mbuf, 1});
  set_bytes(mbuf, {bytes_of(mbuf).data(), Arp::kFrameSize});
  arp.write(bytes_of(mbuf).data());
  transmit({&mbuf, 1});
}

}  // namespace axle::loadgen
