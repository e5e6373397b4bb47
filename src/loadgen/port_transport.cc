// The spokes' datagrams as frames on a DPDK port.
#include "loadgen/frame_port.h"
#include "loadgen/transport.h"

namespace axle::loadgen {
namespace {

class PortTransport final : public Transport {
 public:
  PortTransport(const PortOptions& options, std::span<const Endpoint> spokes, const Endpoint& hub)
      : port_(options, spokes), spokes_(spokes), hub_(hub) {}

  void prepare(std::span<Departure> departures) override {
    port_.allocate({sending_.data(), departures.size()});
    for (size_t i = 0; i < departures.size(); ++i) {
      departures[i].data = bytes_of(sending_[i]).data() + FramePort::kDatagramOffset;
    }
  }

  size_t send(std::span<const Departure> departures) override {
    for (size_t i = 0; i < departures.size(); ++i) {
      port_.wrap(sending_[i], {departures[i].data, departures[i].size}, spokes_[departures[i].spoke], hub_);
    }
    return port_.transmit({sending_.data(), departures.size()});
  }

  std::span<const Arrival> receive() override {
    size_t count = 0;
    for (rte_mbuf* mbuf : port_.receive()) {
      if (const std::optional<Arrival> arrival = find_datagram(bytes_of(mbuf), hub_)) {
        arrivals_[count++] = *arrival;
      } else {
        port_.handle_arp(bytes_of(mbuf));
      }
    }
    return {arrivals_.data(), count};
  }

  uint64_t overruns() const override {
    const DeviceDrops drops = port_.port().drops().value_or(DeviceDrops{});
    return drops.missed + drops.no_mbuf;
  }

  bool has_back_pressure() const override { return name() == "net_memif"; }
  std::string name() const override { return std::string(port_.port().report().driver.view()); }

 private:
  FramePort port_;
  std::span<const Endpoint> spokes_;
  Endpoint hub_;
  std::array<rte_mbuf*, kMaxBurst> sending_{};
  std::array<Arrival, kMaxBurst> arrivals_;
};

}  // namespace

std::unique_ptr<Transport> open_port(const PortOptions& options, std::span<const Endpoint> spokes,
                                     const Endpoint& hub) {
  return std::make_unique<PortTransport>(options, spokes, hub);
}

}  // namespace axle::loadgen
