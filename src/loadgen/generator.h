#pragma once

#include <functional>
#include <span>
#include <string_view>
#include <vector>

#include "loadgen/spokes.h"
#include "loadgen/transport.h"

namespace axle::loadgen {

struct Load {
  std::span<const uint16_t> sizes;  // of inner packets, each as likely as the others
  double rate = 0;                  // packets in a second; 0 is as many as can be
  Nanoseconds duration{};
  size_t seal_ahead = 0;  // packets; the trial ends early when they run out
  bool times_packets = false;
};

struct Trial {
  double seconds = 0;
  uint64_t offered = 0;  // also those that a full port refused
  uint64_t arrived = 0;
  uint64_t arrived_in_time = 0;  // without those that were still on their way at the end
  uint64_t inner_bytes_in_time = 0;
  uint64_t lost_here = 0;  // to our own link or receive queue
  uint64_t checked = 0;
  uint64_t wrong = 0;
  std::vector<Nanoseconds> latencies;

  uint64_t lost() const { return offered - std::min(offered, arrived); }
  double offered_rate() const { return static_cast<double>(offered) / seconds; }
  double arrival_rate() const { return static_cast<double>(arrived_in_time) / seconds; }
};

// Sends and receives in turn on one thread. Each packet goes from a random spoke to a random other.
class Generator {
 public:
  using Clock = std::function<Nanoseconds()>;
  using Progress = std::function<void(std::string_view)>;

  Generator(Spokes& spokes, Transport& transport, Clock clock, Progress progress);

  // Has each spoke call once a second until a packet of its own is relayed. Returns how long that took them
  // all. Throws Error if some never are.
  Nanoseconds connect();
  Trial run(const Load& load);

 private:
  struct Stock {
    std::vector<uint8_t> bytes;
    std::vector<Departure> departures;
    size_t next = 0;
  };

  void draw(const Load& load, std::span<Departure> departures, uint32_t* targets);
  Stock seal_ahead(const Load& load);
  void send(Trial& trial, const Load& load, size_t count, Stock& stock, Nanoseconds now);
  // Returns how many datagrams there were.
  size_t receive(Trial& trial, uint64_t check_every, bool times_packets);
  void drain(Trial& trial, uint64_t check_every, bool times_packets);
  void call(uint32_t spoke, Nanoseconds now);
  uint32_t random_below(size_t limit);

  Spokes& spokes_;
  Transport& transport_;
  Clock clock_;
  Progress progress_;
  uint64_t random_state_ = 1;
  uint64_t until_check_ = 0;
  std::vector<bool> was_relayed_;
  size_t relayed_count_ = 0;
};

}  // namespace axle::loadgen
