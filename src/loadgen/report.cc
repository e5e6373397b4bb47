#include "loadgen/report.h"

#include <array>

#include "core/error.h"
#include "core/text.h"

namespace axle::loadgen {
namespace {

using Member = std::optional<Figure> Result::*;

struct Kind {
  Member member;
  std::string_view key;
  std::string_view label;
};

constexpr std::array kKinds{Kind{&Result::saturated, "saturated", "saturated"},
                            Kind{&Result::zero_loss, "zero_loss", "zero loss"},
                            Kind{&Result::latency, "latency", "latency"}};

constexpr std::array<std::pair<std::string_view, double>, 3> kPercentiles{
    {{"p50", 0.5}, {"p99", 0.99}, {"p99_9", 0.999}}};

struct Rates {
  explicit Rates(const Trial& trial) {
    if (trial.offered == 0) return;
    offered = trial.offered_rate();
    arrived = trial.arrival_rate();
    inner_bits = 8 * static_cast<double>(trial.inner_bytes_in_time) / trial.seconds;
  }

  double offered = 0;
  double arrived = 0;
  double inner_bits = 0;
};

std::string microseconds(const Trial& trial, double fraction, std::string_view if_unknown) {
  const std::optional<Nanoseconds> time = percentile(trial.latencies, fraction);
  return time ? fmt::format("{:.1f}", static_cast<double>(time->count()) / 1e3) : std::string(if_unknown);
}

double connect_seconds(const Report& report) {
  return std::chrono::duration<double>(report.connect_time).count();
}

std::string figure_json(const Figure& figure, bool with_latency) {
  const Trial& trial = figure.trial;
  const Rates rates(trial);
  std::string text = fmt::format(
      R"({{"packets_per_second":{:.0f},"inner_bits_per_second":{:.0f},"offered_per_second":{:.0f},"seconds":{:.3f},)"
      R"("offered":{},"arrived":{},"lost":{},"limit":"{}","sealed_ahead":{})",
      rates.arrived, rates.inner_bits, rates.offered, trial.seconds, trial.offered, trial.arrived,
      trial.lost(), figure.generator_was_limit ? "generator" : "hub", figure.sealed_ahead);
  if (with_latency) {
    text += fmt::format(R"(,"samples":{})", trial.latencies.size());
    for (const auto& [key, fraction] : kPercentiles) {
      text += fmt::format(R"(,"{}_us":{})", key, microseconds(trial, fraction, "null"));
    }
  }
  return text + '}';
}

}  // namespace

std::string report_table(const Report& report) {
  constexpr std::string_view kRow = "{:<5} {:<10} {:>9} {:>9} {:>8} {:>10} {:>8} {:>8} {:>8}";
  std::string text = fmt::format("{} peers, {}, over {}; all were relaying after {:.1f} s\n\n", report.peers,
                                 report.masked ? "masked" : "not masked", printable(report.transport),
                                 connect_seconds(report));
  text += fmt::format(kRow, "", "", "offered", "arrived", "inner", "lost", "p50", "p99", "p99.9") + '\n';
  text += fmt::format(kRow, "size", "measure", "Mpps", "Mpps", "Gbit/s", "packets", "us", "us", "us") + '\n';

  uint64_t checked = 0;
  uint64_t wrong = 0;
  for (const Result& result : report.results) {
    for (const Kind& kind : kKinds) {
      const std::optional<Figure>& figure = result.*kind.member;
      if (!figure) continue;
      const Trial& trial = figure->trial;
      const Rates rates(trial);
      const auto latency = [&](size_t index) { return microseconds(trial, kPercentiles[index].second, "-"); };
      text += fmt::format(kRow, result.size, kind.label, fmt::format("{:.3f}", rates.offered / 1e6),
                          fmt::format("{:.3f}", rates.arrived / 1e6),
                          fmt::format("{:.2f}", rates.inner_bits / 1e9), trial.lost(), latency(0), latency(1),
                          latency(2));
      if (trial.offered == 0) text += "  every rate lost packets";
      if (figure->sealed_ahead) text += fmt::format("  sealed ahead, for {:.1f} s", trial.seconds);
      text += figure->generator_was_limit ? "  the generator was the limit, not the hub\n" : "\n";
    }
    checked += result.checked;
    wrong += result.wrong;
  }
  return text + fmt::format("\n{} packets were opened and compared, and {} were wrong.\n", checked, wrong);
}

std::string report_json(const Report& report) {
  std::string text = fmt::format(
      R"({{"schema_version":1,"transport":{},"generator_crypto":"{}","peers":{},"masked":{},"connect_seconds":{:.3f},)"
      R"("results":[)",
      json_string(report.transport), name(report.backend), report.peers, report.masked,
      connect_seconds(report));
  for (const Result& result : report.results) {
    if (text.back() != '[') text += ',';
    text +=
        fmt::format(R"({{"size":"{}","checked":{},"wrong":{})", result.size, result.checked, result.wrong);
    for (const Kind& kind : kKinds) {
      if (const std::optional<Figure>& figure = result.*kind.member) {
        text += fmt::format(R"(,"{}":{})", kind.key, figure_json(*figure, kind.member == &Result::latency));
      }
    }
    text += '}';
  }
  return text + "]}\n";
}

}  // namespace axle::loadgen
