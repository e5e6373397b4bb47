#pragma once

#include "flooder/junk.h"
#include "loadgen/spokes.h"

namespace axle::flooder {

// What one spoke does in the middle of the flood. An idle one changes its address.
enum class Move : uint8_t { kNone, kPort, kAddress, kIdle };
inline constexpr auto kMoveNames = std::to_array<std::string_view>({"none", "port", "address", "idle"});

struct Plan {
  Junk junk;
  Move move;
  double capacity;  // the hub's, in packets a second
  Nanoseconds duration;
};

struct Outcome {
  Nanoseconds time{};
  uint64_t offered = 0;  // by the established peers
  uint64_t arrived = 0;
  uint64_t junk = 0;
  uint64_t answers = 0;
  std::optional<Nanoseconds> back_after;  // from the move until the first packet that was sent since arrived
};

// Plays a hub's peers at a quarter of its capacity, with junk between their datagrams.
class Flood {
 public:
  // Has each peer call once.
  Flood(const Config& config, Ipv4Prefix sources, const loadgen::PortOptions& options, const Endpoint& hub);

  Outcome run(const Plan& plan);

 private:
  // The first spokes have parts of their own. The suite routes the packets for the first to the TUN.
  enum Part : uint8_t { kAtTun, kBehindDeadHop, kGreedy, kMover, kIdler, kFirstEstablished };
  // What a packet's inner size says of it.
  enum Size : uint8_t { kOrdinary = loadgen::Spokes::kSmallestInner, kOfMover, kOfGreedy, kOfCall };

  void call_in();
  void add_packet(uint32_t from, uint32_t to, Size size);
  void add_junk(Junk kind, uint32_t victim);
  void send(Nanoseconds now);
  void receive(Nanoseconds now);
  void drain();
  uint32_t pick_established();

  Endpoint hub_;
  Epoch epoch_;
  loadgen::Spokes spokes_;
  std::vector<Endpoint> endpoints_;  // as they are now
  loadgen::FramePort port_;
  JunkMaker junk_;

  // The burst that is being put together, and the peers' datagrams in it.
  std::array<rte_mbuf*, kMaxBurst> frames_{};
  size_t frame_count_ = 0;
  std::array<loadgen::Departure, kMaxBurst> departures_{};
  std::array<uint32_t, kMaxBurst> targets_{};
  std::array<rte_mbuf*, kMaxBurst> carriers_{};
  size_t departure_count_ = 0;

  Outcome outcome_;
  std::optional<Nanoseconds> moved_at_;
};

}  // namespace axle::flooder
