// The real region, tables and pipeline around an engine that keeps packets in memory and has a clock to set.
#pragma once

#include <atomic>
#include <deque>
#include <map>
#include <string_view>
#include <vector>

#include "core/pipeline/pipeline.h"
#include "core/region/table_writer.h"
#include "os/mapping.h"
#include "support/reference_peer.h"

namespace axle::test {

inline constexpr PeerId kHubId{1};
inline constexpr uint16_t kListenPort = 18020;
inline constexpr Ipv4Prefix kAnywhere{};

inline IpPrefix prefix(std::string_view text) {
  return IpPrefix::parse(text).value();
}

Settings hub_settings(bool masked);

using Drops = std::map<std::string_view, uint64_t>;

inline Endpoint endpoint(std::string_view text) {
  return Endpoint::parse(text).value();
}

struct Datagram {
  Data bytes;
  Endpoint remote;
  Endpoint local{IpAddress(Ipv4Address{0xc633'6401}), kListenPort};
  uint8_t steered_to = Packet::kAnyWorker;
};

// Buffers are exactly as large as the pipeline is promised, so that a sanitizer sees any access past that.
class TestWorker final : private PacketIo {
 public:
  TestWorker(Region region, unsigned index, Handoff& handoff, std::atomic<ptrdiff_t>& buffers_out);

  // Each is one round, with chores, and ends offline. They take at most a burst.
  void receive(std::span<const Datagram> datagrams);
  void receive(const Datagram& datagram) { receive({&datagram, 1}); }
  void read_from_tun(const Data& packet);
  bool idle_round();

  // Puts the bytes into a new buffer.
  void fill(Packet& packet, ConstBytes bytes, size_t headroom, size_t tailroom);

  Pipeline pipeline;
  Instant time{std::chrono::hours(1), 1'800'000'000'000'000'000};
  Nanoseconds time_per_reading{};
  Nanoseconds time_per_job{};  // for each mask, key, seal and open
  bool is_tun_congested = false;
  bool has_woken_others = false;  // in mid-round
  std::vector<Datagram> sent;
  std::vector<Data> delivered;

 private:
  bool finish_round();

  void send(std::span<Packet> datagrams) override;
  void deliver(std::span<Packet> packets) override;
  void release(std::span<Packet> packets) override;
  bool is_delivery_congested() const override { return is_tun_congested; }
  bool allocate(Packet& packet) override;
  void wake(uint64_t) override { has_woken_others = true; }
  Instant now() override;

  bool has_tap_;
  std::atomic<ptrdiff_t>& buffers_out_;
};

// A region and its writer.
struct TestTables {
  explicit TestTables(const Settings& settings, unsigned worker_count = 1);

  // A link that may send from the peer's overlay address, and a route to that address. Not yet published.
  void add_spoke(PeerId peer, const Endpoint& endpoint, Epoch epoch = wire::kEarliestEpoch,
                 RateLimit limit = {});

  const Generation& published() const {
    return region.tables().at<Generation>(RcuReader().enter(region.header().rcu));
  }
  Session& published_session(PeerId peer) const {
    return region.session(published().links.find(region.tables(), peer));
  }

  Mapping memory = Mapping::anonymous(Region::kSize);
  Region region;
  TableWriter tables;
  Offset marks_taken = 0;
};

struct TestNode : TestTables {
  explicit TestNode(const Settings& settings, unsigned worker_count = 1);

  // Adds a spoke at its endpoint, publishes, and returns the far end.
  ReferencePeer connect(uint16_t id, RateLimit limit = {});
  // Runs every worker until none has anything to do.
  void settle();
  // The drop counters and their causes that are not zero.
  Drops drops() const;

  Handoff handoff;
  std::atomic<ptrdiff_t> buffers_out = 0;
  std::deque<TestWorker> workers;
};

}  // namespace axle::test
