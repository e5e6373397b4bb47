// The generator against the real pipeline on a simulated link, and the measurements against modelled hubs.
#include <gtest/gtest.h>
#include <simdjson.h>

#include "loadgen/addresses.h"
#include "loadgen/hub_config.h"
#include "loadgen/report.h"
#include "support/test_node.h"

namespace axle::loadgen {
namespace {

using namespace std::chrono_literals;
using test::Datagram;

constexpr Ipv4Prefix kSources{{0xc613'0000}, 29};

Config hub_config(bool masked, std::optional<Ipv4Prefix> sources) {
  HubPlan plan;
  plan.peers = 20;
  plan.masked = masked;
  plan.sources = sources;
  return parse_config(write_hub_config(plan), "hub.json").config;
}

// Each reading of the clock takes a microsecond, and the hub's datagrams take `delay` to come back.
class SimulatedLink final : public Transport {
 public:
  SimulatedLink(const Config& config, std::span<const Endpoint> spokes)
      : hub(test::hub_settings(config.masked)), spokes_(spokes) {
    for (const PeerConfig& peer : config.peers) {
      hub.tables.add_link({peer.id, peer.psk.bytes, peer.endpoint, peer.allowed_sources},
                          wire::kEarliestEpoch);
    }
    for (const Rule& rule : derive_rules(config)) hub.tables.policy().set(rule);
    hub.tables.publish();
  }

  void prepare(std::span<Departure> departures) override {
    for (size_t i = 0; i < departures.size(); ++i) departures[i].data = buffers_[i].data();
  }

  size_t send(std::span<const Departure> departures) override {
    std::vector<Datagram> burst;
    for (const Departure& departure : departures) {
      burst.push_back({{departure.data, departure.data + departure.size}, spokes_[departure.spoke]});
    }
    hub.workers[0].receive(burst);
    for (Datagram& datagram : std::exchange(hub.workers[0].sent, {})) {
      if (meddle(datagram)) on_the_way_.emplace_back(now + delay, std::move(datagram));
    }
    return departures.size();
  }

  std::span<const Arrival> receive() override {
    held_.clear();
    arrivals_.clear();
    for (; !on_the_way_.empty() && on_the_way_.front().first <= now && held_.size() < kMaxBurst;
         on_the_way_.pop_front()) {
      Datagram& datagram = held_.emplace_back(std::move(on_the_way_.front().second));
      arrivals_.push_back({datagram.bytes, datagram.remote});
    }
    return arrivals_;
  }

  uint64_t overruns() const override { return 0; }
  std::string name() const override { return "simulated"; }

  test::TestNode hub;
  Nanoseconds now = 1h;
  Nanoseconds delay = 300us;
  std::function<bool(Datagram&)> meddle = [](Datagram&) { return true; };  // false loses it

 private:
  std::span<const Endpoint> spokes_;
  std::array<std::array<uint8_t, kLargestInner + wire::kOverhead>, kMaxBurst> buffers_{};
  std::deque<std::pair<Nanoseconds, Datagram>> on_the_way_;
  std::deque<Datagram> held_;
  std::vector<Arrival> arrivals_;
};

class Generating : public testing::TestWithParam<bool> {
 protected:
  Trial run_timed() { return generator.run({imix.sizes, 50'000, 40ms, 0, true}); }

  const PacketSizes imix = PacketSizes::parse("imix");
  const Config config = hub_config(GetParam(), kSources);
  Spokes spokes{config, std::nullopt, wire::kEarliestEpoch, false};
  SimulatedLink link{config, spokes.endpoints()};
  Generator generator{spokes, link, [this] { return link.now += 1us; }, [](std::string_view) {}};
};

INSTANTIATE_TEST_SUITE_P(Masking, Generating, testing::Bool());

TEST_P(Generating, OffersTheRateAndTimesEachPacket) {
  generator.connect();
  const uint64_t relayed_before = link.hub.region.total(Counter::kRelayPackets);
  const Trial trial = run_timed();
  EXPECT_EQ(trial.offered, 2000);
  EXPECT_EQ(trial.arrived, link.hub.region.total(Counter::kRelayPackets) - relayed_before);
  EXPECT_EQ(std::tuple(trial.lost(), trial.checked, trial.wrong), std::tuple(0, 2000, 0));
  EXPECT_EQ(trial.arrived_in_time, 2000 - 300 / 20);
  EXPECT_NEAR(static_cast<double>(trial.inner_bytes_in_time) / static_cast<double>(trial.arrived_in_time),
              346, 30);
  const auto [least, most] = std::ranges::minmax(trial.latencies);
  EXPECT_GE(least, 300us);
  EXPECT_LE(most, 305us);
  EXPECT_TRUE(link.hub.drops().empty());
}

TEST_P(Generating, CountsOnlyWhatArrivesAndNoticesWrongBytesAndWrongPeers) {
  size_t count = 0;
  link.meddle = [&](Datagram& datagram) {
    if (++count % 10 == 1) datagram.bytes[50] ^= 1;
    if (count % 10 == 2)
      datagram.remote = spokes.endpoints()[datagram.remote == spokes.endpoints()[0] ? 1 : 0];
    return count % 10 != 3;
  };
  const Trial trial = run_timed();
  EXPECT_EQ(std::tuple(trial.lost(), trial.wrong, trial.latencies.size()), std::tuple(200, 400, 1400));
}

TEST_P(Generating, NoticesAHubThatRoutesToTheWrongPeer) {
  link.hub.tables.policy().set(
      {{}, config.peers[0].allowed_sources[0], Action::kForward, config.peers[1].id});
  link.hub.tables.publish();
  EXPECT_GT(run_timed().wrong, 50);
}

TEST_P(Generating, SendsWhatItSealedAheadAndThenStops) {
  const Trial trial = generator.run({imix.sizes, 0, 10s, 1000});
  EXPECT_EQ(std::tuple(trial.offered, trial.arrived, trial.wrong), std::tuple(1000, 1000, 0));
  EXPECT_LT(trial.seconds, 1);
  EXPECT_GT(trial.checked, 0);
}

TEST_P(Generating, SaysSoIfTheHubRelaysNothing) {
  link.meddle = [](Datagram&) { return false; };
  EXPECT_THROW(generator.connect(), Error);
}

TEST(Spokes, CallInFromEndpointsOfTheirOwn) {
  const Config config = hub_config(true, std::nullopt);
  EXPECT_THROW(Spokes(config, std::nullopt, 1, false), Error);
  Spokes spokes(config, kSources, wire::kEarliestEpoch, false);
  SimulatedLink link(config, spokes.endpoints());
  EXPECT_LT(Generator(
                spokes, link, [&] { return link.now += 10us; }, [](std::string_view) {})
                .connect(),
            2s);
  EXPECT_EQ(link.hub.region.total(Counter::kEndpointLearned), 20);

  EXPECT_EQ(to_string(nth_endpoint(kSources, 5)), "198.19.0.6:20000");
  EXPECT_EQ(to_string(nth_endpoint(kSources, 6)), "198.19.0.1:20001");
  EXPECT_THROW(nth_endpoint({{1}, 32}, 65'533), Error);
}

// A hub that relays `capacity` packets a second, under a generator that can make `live` or `ahead`.
RunTrial model(double capacity, double live, double ahead) {
  return [=](std::string_view, const Load& load) {
    const double most = load.seal_ahead != 0 ? ahead : live;
    Trial trial;
    trial.seconds = 1;
    trial.offered = static_cast<uint64_t>(load.rate == 0 ? most : std::min(load.rate, most));
    trial.arrived = trial.arrived_in_time = std::min(trial.offered, static_cast<uint64_t>(capacity));
    // As real ones do, it starts to lose a few well before it is saturated.
    if (static_cast<double>(trial.offered) > 0.8 * capacity) --trial.arrived;
    trial.checked = 1;
    return trial;
  };
}

Result measure_model(double capacity, double live, double ahead) {
  Plan plan;
  plan.seal_ahead_bytes = 1 << 30;
  return measure(plan, PacketSizes::parse("64"), model(capacity, live, ahead));
}

TEST(Measures, FindTheHubsRates) {
  const Result result = measure_model(1e6, 2e6, 3e6);
  EXPECT_EQ(result.saturated->trial.arrival_rate(), 1e6);
  EXPECT_FALSE(result.saturated->generator_was_limit || result.saturated->sealed_ahead);
  EXPECT_NEAR(result.zero_loss->trial.arrival_rate(), 0.795e6, 0.005e6);
  EXPECT_FALSE(result.zero_loss->generator_was_limit);
  EXPECT_EQ(result.latency->trial.offered, 500'000);
}

TEST(Measures, SealAheadToOutrunTheHubAndSayWhenThatIsNotEnough) {
  const Result outrun = measure_model(1e6, 0.7e6, 2e6);
  EXPECT_TRUE(outrun.saturated->sealed_ahead && !outrun.saturated->generator_was_limit);
  EXPECT_EQ(outrun.saturated->trial.arrival_rate(), 1e6);
  EXPECT_TRUE(outrun.zero_loss->generator_was_limit);

  const Result behind = measure_model(9e6, 1e6, 2e6);
  EXPECT_TRUE(behind.saturated->generator_was_limit);
  EXPECT_NE(report_table({"x", {}, 2, true, {}, {behind}}).find("the generator was the limit"),
            std::string::npos);
  EXPECT_THROW(measure_model(0, 1e6, 2e6), Error);
}

TEST(Measures, DoNotBlameTheHubForAFullLink) {
  const auto behind_a_slow_link = [](std::string_view label, const Load& load) {
    Trial trial = model(1e6, 2e6, 2e6)(label, load);
    trial.lost_here = trial.lost();
    return trial;
  };
  const Result result = measure({}, PacketSizes::parse("64"), behind_a_slow_link);
  EXPECT_TRUE(result.saturated->generator_was_limit && result.zero_loss->generator_was_limit);
}

TEST(Measures, GiveOnlyPercentilesThatTheSamplesSupport) {
  Result result = measure_model(1e6, 2e6, 3e6);
  for (int i = 1; i <= 500; ++i) result.latency->trial.latencies.emplace_back(i * 1us);
  simdjson::dom::parser parser;
  const simdjson::dom::element json = parser.parse(report_json({"a\"b", {}, 2, true, {}, {result}}));
  EXPECT_EQ(double(json.at_pointer("/results/0/latency/p50_us")), 250);
  EXPECT_EQ(double(json.at_pointer("/results/0/latency/p99_us")), 495);
  EXPECT_TRUE(json.at_pointer("/results/0/latency/p99_9_us").is_null());
  EXPECT_EQ(std::string_view(json.at_pointer("/results/0/saturated/limit")), "hub");
}

TEST(PacketSizes, AreWithinTheDefaultMtu) {
  EXPECT_EQ(PacketSizes::parse("1436").sizes, std::vector<uint16_t>{1436});
  for (const char* text : {"63", "1437", "", "big", "64.5"})
    EXPECT_THROW(PacketSizes::parse(text), Error) << text;
}

}  // namespace
}  // namespace axle::loadgen
