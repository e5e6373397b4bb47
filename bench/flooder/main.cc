// The generator of scripts/bench's floods, for a hub that the suite has started in a namespace of its own.
// It is not installed. It prints a line of JSON for each trial.
#include <fmt/format.h>

#include "core/text.h"
#include "flooder/flood.h"
#include "loadgen/interrupt.h"
#include "os/log.h"
#include "os/standard_output.h"

namespace axle::flooder {
namespace {

// The suite's lab, in the range that RFC 2544 keeps for benchmarks.
constexpr Ipv4Address kHub{0xc612'0001};
constexpr Ipv4Address kGenerator{0xc612'0002};
constexpr Ipv4Prefix kSpokes{{0xc613'0000}, 16};

template <typename Kind>
Kind parse_kind(std::span<const std::string_view> names, std::string_view name) {
  const auto found = std::ranges::find(names, name);
  if (found == names.end()) throw Error("\"{}\" is not one of {}", name, fmt::join(names, ", "));
  return static_cast<Kind>(found - names.begin());
}

double in_seconds(Nanoseconds time) {
  return std::chrono::duration<double>(time).count();
}

int run(std::span<char*> words) {
  const auto capacity = parse_decimal<uint32_t>(words.size() > 5 ? words[3] : "");
  const auto milliseconds = parse_decimal<uint16_t>(words.size() > 5 ? words[4] : "");
  if (!capacity || !milliseconds)
    throw Error("usage: flooder CONFIG DEVICE PACKETS_A_SECOND MILLISECONDS JUNK[+MOVE]...");

  loadgen::catch_interrupts();
  const Config config = load_config(words[1]).config;
  Flood flood(config, kSpokes, {words[2], kGenerator, kHub, {}},
              {IpAddress(kHub), config.listen_ports.front()});
  for (const std::string_view trial : words.subspan(5)) {
    const size_t plus = trial.find('+');
    const Outcome outcome =
        flood.run({parse_kind<Junk>(kJunkNames, trial.substr(0, plus)),
                   plus == trial.npos ? Move::kNone : parse_kind<Move>(kMoveNames, trial.substr(plus + 1)),
                   static_cast<double>(*capacity), std::chrono::milliseconds(*milliseconds)});
    print(fmt::format(
        R"({{"trial":"{}","seconds":{},"offered":{},"arrived":{},"junk":{},"answers":{},"back_after":{}}})"
        "\n",
        trial, in_seconds(outcome.time), outcome.offered, outcome.arrived, outcome.junk, outcome.answers,
        outcome.back_after ? fmt::to_string(in_seconds(*outcome.back_after)) : "null"));
  }
  return 0;
}

}  // namespace
}  // namespace axle::flooder

int main(int argc, char** argv) {
  return axle::run_reporting_errors([=] { return axle::flooder::run({argv, static_cast<size_t>(argc)}); });
}
