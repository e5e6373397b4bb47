// The three measurements, each made of trials.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "loadgen/generator.h"

namespace axle::loadgen {

struct PacketSizes {
  // A number from 64 to 1436, or "imix". Throws Error.
  static PacketSizes parse(std::string_view text);

  std::string name;
  std::vector<uint16_t> sizes;
};

struct Plan {
  bool saturated = true;
  bool zero_loss = true;
  bool latency = true;
  Nanoseconds duration{};
  // The load for latency: this rate, or else this share of the saturated one.
  std::optional<double> rate;
  double share = 0.5;
  size_t seal_ahead_bytes = 0;
};

struct Figure {
  Trial trial;  // with its latencies in order
  bool generator_was_limit = false;
  bool sealed_ahead = false;
};

struct Result {
  std::string size;
  std::optional<Figure> saturated;
  std::optional<Figure> zero_loss;  // its trial is empty if every rate lost packets
  std::optional<Figure> latency;
  // Over all trials.
  uint64_t checked = 0;
  uint64_t wrong = 0;
};

using RunTrial = std::function<Trial(std::string_view label, const Load&)>;

Result measure(const Plan& plan, const PacketSizes& sizes, const RunTrial& run);

// Of latencies in order. Empty if there are too few for that fraction to mean anything.
std::optional<Nanoseconds> percentile(std::span<const Nanoseconds> sorted, double fraction);

}  // namespace axle::loadgen
