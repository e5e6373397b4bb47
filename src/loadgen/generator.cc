#include "loadgen/generator.h"

#include <algorithm>
#include <utility>

#include "loadgen/interrupt.h"

namespace axle::loadgen {
namespace {

using namespace std::chrono_literals;

// After a stall of our own, catching up all at once would test the hub's queue and not its rate.
constexpr uint64_t kMostOwed = 4 * kMaxBurst;
constexpr double kTimedEachSecond = 200'000;
constexpr uint64_t kCheckEvery = 257;

double in_seconds(Nanoseconds time) {
  return std::chrono::duration<double>(time).count();
}

}  // namespace

Generator::Generator(Spokes& spokes, Transport& transport, Clock clock, Progress progress)
    : spokes_(spokes),
      transport_(transport),
      clock_(std::move(clock)),
      progress_(std::move(progress)),
      was_relayed_(spokes.size()) {}

Nanoseconds Generator::connect() {
  Trial trial;
  const Nanoseconds start = clock_();
  // The first round is quick, which is all that a hub needs that knows the endpoints. The first call comes
  // alone, while the hub resolves our address.
  for (Nanoseconds gap = 20us, pause = 20ms; relayed_count_ < spokes_.size();
       gap = Nanoseconds(1s) / spokes_.size()) {
    if (clock_() - start > (relayed_count_ == 0 ? 5s : 120s)) {
      throw Error(
          "the hub has relayed for only {} of {} peers{}; check that it runs with this config, and its "
          "`status`",
          relayed_count_, spokes_.size(), trial.wrong != 0 ? ", and sent wrong bytes" : "");
    }
    progress_(fmt::format("{} of {} peers are relaying", relayed_count_, spokes_.size()));
    for (uint32_t spoke = 0; spoke < spokes_.size() && relayed_count_ < spokes_.size(); ++spoke) {
      const Nanoseconds next = clock_() + gap + std::exchange(pause, 0s);
      if (!was_relayed_[spoke]) call(spoke, clock_());
      while (clock_() < next) receive(trial, 1, false);
      throw_if_interrupted();
    }
  }
  const Nanoseconds time = clock_() - start;
  drain(trial, 1, false);
  return time;
}

// To the spoke before it, which has called already.
void Generator::call(uint32_t spoke, Nanoseconds now) {
  const uint32_t target = spoke == 0 ? 1 : spoke - 1;
  Departure departure{nullptr, spoke, Spokes::kSmallestInner + wire::kOverhead};
  transport_.prepare({&departure, 1});
  spokes_.seal({&departure, 1}, &target, now);
  transport_.send({&departure, 1});
}

Trial Generator::run(const Load& load) {
  Stock stock = seal_ahead(load);
  const uint64_t check_every =
      load.times_packets ? static_cast<uint64_t>(load.rate / kTimedEachSecond) + 1 : kCheckEvery;
  Trial trial;
  if (load.times_packets)
    trial.latencies.reserve(
        static_cast<size_t>(std::min(load.rate, kTimedEachSecond) * in_seconds(load.duration)) + 1);
  const uint64_t overruns_before = transport_.overruns();

  const Nanoseconds start = clock_();
  Nanoseconds now = start;
  Nanoseconds next_progress = start + 1s;
  uint64_t scheduled = 0;
  while (now - start < load.duration && (load.seal_ahead == 0 || stock.next < stock.departures.size())) {
    size_t count = kMaxBurst;
    if (load.rate != 0) {
      const auto due = static_cast<uint64_t>(in_seconds(now - start) * load.rate) + 1;
      scheduled = std::max(scheduled, due - std::min(due, kMostOwed));
      count = std::min<uint64_t>(due - scheduled, kMaxBurst);
      scheduled += count;
    }
    if (count != 0) send(trial, load, count, stock, now);
    // Receiving goes first, so that nothing is lost here and blamed on the hub.
    for (int bursts = 0; receive(trial, check_every, load.times_packets) >= kMaxBurst / 2 && bursts < 64;)
      ++bursts;

    throw_if_interrupted();
    now = clock_();
    if (now >= next_progress) {
      next_progress = now + 1s;
      progress_(fmt::format("{:.0f} s, {} packets arrived", in_seconds(now - start), trial.arrived));
    }
  }

  trial.seconds = in_seconds(now - start);
  trial.arrived_in_time = trial.arrived;
  const uint64_t bytes_in_time = trial.inner_bytes_in_time;
  drain(trial, check_every, load.times_packets);
  trial.inner_bytes_in_time = bytes_in_time;
  if (transport_.has_back_pressure()) trial.lost_here = 0;
  trial.lost_here += transport_.overruns() - overruns_before;
  return trial;
}

void Generator::draw(const Load& load, std::span<Departure> departures, uint32_t* targets) {
  const size_t run_length = transport_.run_length();
  uint32_t sender = 0;
  for (size_t i = 0, run_end = 0; i < departures.size(); ++i) {
    if (i == run_end) {
      sender = random_below(spokes_.size());
      run_end += run_length;
    }
    const uint32_t other = random_below(spokes_.size() - 1);
    targets[i] = other + (other >= sender ? 1 : 0);
    departures[i].spoke = sender;
    departures[i].size = static_cast<uint16_t>(load.sizes[random_below(load.sizes.size())] + wire::kOverhead);
  }
}

Generator::Stock Generator::seal_ahead(const Load& load) {
  Stock stock;
  if (load.seal_ahead == 0) return stock;
  progress_("sealing ahead");
  stock.departures.resize(load.seal_ahead);
  std::vector<uint32_t> targets(load.seal_ahead);
  draw(load, stock.departures, targets.data());

  size_t total = 0;
  for (const Departure& departure : stock.departures) total += departure.size;
  stock.bytes.resize(total);
  uint8_t* next = stock.bytes.data();
  for (Departure& departure : stock.departures) departure.data = std::exchange(next, next + departure.size);
  for (size_t first = 0; first < load.seal_ahead; first += kMaxBurst) {
    spokes_.seal({&stock.departures[first], std::min(kMaxBurst, load.seal_ahead - first)}, &targets[first],
                 clock_());
    throw_if_interrupted();
  }
  return stock;
}

void Generator::send(Trial& trial, const Load& load, size_t count, Stock& stock, Nanoseconds now) {
  if (load.seal_ahead != 0) count = std::min(count, stock.departures.size() - stock.next);
  std::array<Departure, kMaxBurst> storage;
  const std::span departures(storage.data(), count);
  transport_.prepare(departures);
  if (load.seal_ahead == 0) {
    std::array<uint32_t, kMaxBurst> targets;
    draw(load, departures, targets.data());
    spokes_.seal(departures, targets.data(), now);
  } else {
    for (Departure& departure : departures) {
      const Departure& sealed = stock.departures[stock.next++];
      std::memcpy(departure.data, sealed.data, sealed.size);
      departure = {departure.data, sealed.spoke, sealed.size};
    }
  }
  trial.offered += count;
  trial.lost_here += count - transport_.send(departures);
}

size_t Generator::receive(Trial& trial, uint64_t check_every, bool times_packets) {
  const std::span<const Arrival> arrivals = transport_.receive();
  if (arrivals.empty()) return 0;
  const Nanoseconds now = times_packets ? clock_() : 0s;

  std::array<Arrival, kMaxBurst> sample;
  size_t sample_size = 0;
  until_check_ = std::min(until_check_, check_every - 1);
  for (const Arrival& arrival : arrivals) {
    if (arrival.datagram.size() <= wire::kOverhead) continue;  // the hub's keepalive
    ++trial.arrived;
    trial.inner_bytes_in_time += arrival.datagram.size() - wire::kOverhead;
    if (until_check_-- != 0) continue;
    until_check_ = check_every - 1;
    sample[sample_size++] = arrival;
  }
  if (sample_size == 0) return arrivals.size();

  std::array<std::optional<Receipt>, kMaxBurst> receipts;
  spokes_.open({sample.data(), sample_size}, receipts.data());
  trial.checked += sample_size;
  for (const std::optional<Receipt>& receipt : std::span(receipts).first(sample_size)) {
    if (!receipt) {
      ++trial.wrong;
      continue;
    }
    if (times_packets) trial.latencies.push_back(now - receipt->sent_at);
    relayed_count_ += was_relayed_[receipt->sender] ? 0 : 1;
    was_relayed_[receipt->sender] = true;
  }
  return arrivals.size();
}

// Until the hub has emptied its queues, so that they count for this trial and not for the next.
void Generator::drain(Trial& trial, uint64_t check_every, bool times_packets) {
  const Nanoseconds deadline = clock_() + 2s;
  for (Nanoseconds quiet_until = clock_() + 50ms; clock_() < std::min(quiet_until, deadline);) {
    if (receive(trial, check_every, times_packets) != 0) quiet_until = clock_() + 50ms;
  }
}

// Knuth's linear congruence, of which only the top bits are used. The standard engines would cost as much as
// a mask.
uint32_t Generator::random_below(size_t limit) {
  random_state_ = random_state_ * 6'364'136'223'846'793'005 + 1'442'695'040'888'963'407;
  return static_cast<uint32_t>((random_state_ >> 32) * limit >> 32);
}

}  // namespace axle::loadgen
