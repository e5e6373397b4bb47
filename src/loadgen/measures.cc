#include "loadgen/measures.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/error.h"
#include "core/text.h"

namespace axle::loadgen {
namespace {

// Closer than this, two rates are the same.
constexpr double kTolerance = 0.02;
constexpr double kSearchResolution = 0.01;

// The hub is the limit only if it lost or refused a fair part, and that loss was not on our side.
Figure as_saturated(Trial trial) {
  const uint64_t lost_by_hub = trial.lost() - std::min(trial.lost(), trial.lost_here);
  const double least = kTolerance * static_cast<double>(trial.offered);
  const bool generator_was_limit =
      static_cast<double>(lost_by_hub) < least || static_cast<double>(trial.lost_here) >= least;
  return {std::move(trial), generator_was_limit};
}

Figure as_paced(Trial trial, double rate) {
  const bool generator_was_limit = trial.offered_rate() < (1 - kTolerance) * rate || trial.lost_here != 0;
  std::sort(trial.latencies.begin(), trial.latencies.end());
  return {std::move(trial), generator_was_limit};
}

Figure saturate(const Plan& plan, Load load, const RunTrial& run) {
  Figure live = as_saturated(run("saturated", load));
  if (!live.generator_was_limit) return live;

  const size_t mean_size =
      std::accumulate(load.sizes.begin(), load.sizes.end(), size_t{0}) / load.sizes.size();
  load.seal_ahead = std::min<size_t>(
      plan.seal_ahead_bytes / (mean_size + wire::kOverhead + sizeof(Departure)), 2 * live.trial.offered);
  if (load.seal_ahead == 0) return live;
  Figure ahead = as_saturated(run("saturated, sealed ahead", load));
  ahead.sealed_ahead = true;
  const bool is_better = !ahead.generator_was_limit || ahead.trial.arrival_rate() > live.trial.arrival_rate();
  return is_better ? ahead : live;
}

// RFC 2544, section 26.1: the highest rate at which every packet arrives, by bisection.
Figure search_zero_loss(Load load, const Figure& saturated, const RunTrial& run) {
  const double top = saturated.trial.arrival_rate();
  Figure best;
  bool failed_on_our_side = false;
  load.rate = top;
  for (double passes = 0, fails = top; fails - passes > kSearchResolution * top;
       load.rate = (passes + fails) / 2) {
    Figure figure = as_paced(run(fmt::format("zero loss at {:.0f} packets/s", load.rate), load), load.rate);
    if (figure.trial.lost() == 0) {
      passes = load.rate;
      best = std::move(figure);
      best.generator_was_limit |= passes == top && saturated.generator_was_limit;
    } else {
      fails = load.rate;
      failed_on_our_side = figure.trial.lost_here >= figure.trial.lost();
    }
  }
  best.generator_was_limit |= failed_on_our_side;
  return best;
}

}  // namespace

PacketSizes PacketSizes::parse(std::string_view text) {
  if (text == "imix") return {"imix", {64, 64, 64, 64, 64, 64, 64, 576, 576, 576, 576, 1400}};
  const auto size = parse_decimal<uint16_t>(text);
  if (!size || *size < Spokes::kSmallestInner || *size > kLargestInner) {
    throw Error("a size is imix or from {} to {}, not \"{}\"", Spokes::kSmallestInner, kLargestInner, text);
  }
  return {std::to_string(*size), {*size}};
}

Result measure(const Plan& plan, const PacketSizes& sizes, const RunTrial& run) {
  Result result;
  result.size = sizes.name;
  const RunTrial run_and_count = [&](std::string_view label, const Load& load) {
    Trial trial = run(label, load);
    result.checked += trial.checked;
    result.wrong += trial.wrong;
    return trial;
  };

  Load load{sizes.sizes, 0, plan.duration};
  if (plan.saturated || plan.zero_loss || !plan.rate) {
    const Figure& saturated = result.saturated.emplace(saturate(plan, load, run_and_count));
    if (saturated.trial.arrived_in_time == 0)
      throw Error("no packet of size {} arrived; see the hub's `status`", sizes.name);
    if (plan.zero_loss) result.zero_loss = search_zero_loss(load, saturated, run_and_count);
    load.rate = plan.share * saturated.trial.arrival_rate();
  }
  if (plan.latency) {
    load.rate = plan.rate.value_or(load.rate);
    load.times_packets = true;
    result.latency = as_paced(run_and_count("latency", load), load.rate);
  }
  return result;
}

std::optional<Nanoseconds> percentile(std::span<const Nanoseconds> sorted, double fraction) {
  const auto rank = static_cast<size_t>(std::ceil(fraction * static_cast<double>(sorted.size()) - 1e-9));
  if (rank == 0 || rank >= sorted.size()) return std::nullopt;
  return sorted[rank - 1];
}

}  // namespace axle::loadgen
