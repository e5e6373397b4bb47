// What the engine's threads share: the ports, who serves which queue, and the rings between them.
#pragma once

#include <atomic>
#include <deque>
#include <optional>
#include <vector>

#include "core/pipeline/handoff.h"
#include "core/region/region.h"
#include "dataplane/mbuf.h"
#include "dataplane/narrow_paths.h"
#include "dataplane/port.h"
#include "dataplane/port_monitor.h"
#include "os/doorbell.h"

namespace axle {

// A finished frame, and how to count it once the port has taken or refused it.
struct Outgoing {
  enum class Kind : uint8_t { kDatagram, kFirstFragment, kMiddleFragment, kLastFragment, kFromTwin };

  // The last fragment stands for its datagram.
  bool ends_datagram() const { return kind == Kind::kDatagram || kind == Kind::kLastFragment; }

  rte_mbuf* mbuf;
  Kind kind;
  Origin origin;
  uint16_t datagram_size;
  uint8_t worker = 0;  // that made a fragment
};

void count_unsent(Counters& counters, const Outgoing& frame, Counter cause = Counter::kSendFailedQueueFull);

struct FabricPort {
  FabricPort(const PortSetup& setup, size_t index, const BufferPlan& plan, bool has_hugepages);

  // Ports start at different workers, so that several with one queue each do not share one.
  size_t owner_of(size_t queue) const { return (first_owner + queue) % worker_count; }

  Port port;
  size_t first_owner;
  size_t worker_count;
  frame::Station station;
  // From the twin, and from workers without a queue of their own, to the owner of queue 0.
  Ring<Outgoing> to_wire;
  Ring<rte_mbuf*> to_twin;
};

struct Fabric {
  Fabric(Region shared_region, const BufferPlan& plan, bool has_hugepages, const EventFd& to_axled);

  rte_mempool* pool() const { return ports.front().port.pool(); }

  Region region;
  const EventFd& reports;
  std::vector<Ipv4Address> addresses;  // of all ports, since Linux too takes any on any interface
  std::vector<IpAddress> ipv6_addresses;
  std::deque<FabricPort> ports;
  NarrowPaths narrow_paths{region};

  Handoff handoff;
  // For each worker: those that other workers received, and what the kernel made of a shared port's.
  std::deque<Ring<rte_mbuf*>> fragments;
  Ring<rte_mbuf*> from_tun;  // to worker 0
  Ring<rte_mbuf*> to_tun;
  alignas(kCacheLine) Doorbell kernel_doorbell;
  alignas(kCacheLine) std::atomic<bool> stopping = false;
  std::optional<PortMonitor> monitor;  // last, so that it stops before the ports close
};

}  // namespace axle
