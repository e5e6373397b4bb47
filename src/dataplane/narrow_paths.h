#pragma once

#include <algorithm>
#include <atomic>
#include <vector>

#include "core/region/region.h"
#include "dataplane/frame_ipv6.h"

namespace axle {

// What routers have reported of the IPv6 paths to the peers (RFC 8201). They do not fragment, and the kernel
// takes no note of a report about packets that it did not send.
//
// Anyone can forge one. So it has to name a peer's address and port, and each peer has an entry of its own,
// which no other report can push out. The worst that a forger gets is fragments of 1,280 bytes. Any worker
// reads and writes.
class NarrowPaths {
 public:
  static constexpr std::chrono::seconds kLifetime = std::chrono::minutes(10);
  static constexpr size_t kUnknown = UINT16_MAX;

  explicit NarrowPaths(Region region) : region_(region), entries_(size_t{UINT16_MAX} + 1) {}

  // Returns whether it was about a peer.
  bool learn(const frame::TooBig& report, const Generation& generation, Nanoseconds now) {
    if (report.mtu < ipv6::kMinMtu) return false;
    bool is_about_a_peer = false;
    region_.header().by_endpoint.for_each(region_.hash(report.remote), [&](PeerId peer) {
      const Link& link = generation.links.find(region_.tables(), peer);
      if (!link.exists() || link.endpoint_in_use(region_.tables(), region_.session(link)) != report.remote)
        return;
      is_about_a_peer = true;
      if (report.mtu >= mtu(peer, report.remote.address, now)) return;
      entries_[number(peer)].store(
          {seconds_of(now + kLifetime), tag_of(report.remote.address), static_cast<uint16_t>(report.mtu)},
          std::memory_order_relaxed);
    });
    return is_about_a_peer;
  }

  // A peer that has moved starts afresh.
  size_t mtu(PeerId peer, const IpAddress& address, Nanoseconds now) const {
    const Entry entry = entries_[number(peer)].load(std::memory_order_relaxed);
    return entry.expiry != 0 && seconds_of(now) < entry.expiry && entry.tag == tag_of(address) ? entry.mtu
                                                                                               : kUnknown;
  }

 private:
  struct alignas(8) Entry {
    uint32_t expiry;
    uint16_t tag;
    uint16_t mtu;
  };

  static uint32_t seconds_of(Nanoseconds time) {
    return static_cast<uint32_t>(time / std::chrono::seconds(1));
  }
  uint16_t tag_of(const IpAddress& address) const {
    return static_cast<uint16_t>(region_.hash(address) >> 48);
  }

  Region region_;
  std::vector<std::atomic<Entry>> entries_;
};

}  // namespace axle
