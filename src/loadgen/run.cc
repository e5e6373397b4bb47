#include "loadgen/run.h"

#include <unistd.h>

#include <cstdio>

#include "loadgen/interrupt.h"
#include "os/clock.h"

namespace axle::loadgen {
namespace {

// One line that each update replaces.
class ProgressLine {
 public:
  ~ProgressLine() { show(""); }

  void show(std::string_view text) const {
    if (is_terminal_) std::fprintf(stderr, "\r\033[K%.*s", static_cast<int>(text.size()), text.data());
  }

 private:
  bool is_terminal_ = isatty(STDERR_FILENO) != 0;
};

std::unique_ptr<Transport> open_transport(const RunOptions& options, std::span<const Endpoint> spokes) {
  if (options.device.empty()) return open_sockets(spokes, options.hub);
#if AXLE_WITH_DPDK
  return open_port({options.device, options.address.value_or(spokes.front().address.v4()),
                    options.via.value_or(options.hub.address.v4()), options.hub_mac},
                   spokes, options.hub);
#else
  throw Error("this axle-bench was built without DPDK, so it has no --device");
#endif
}

}  // namespace

Report run_benchmark(const RunOptions& options) {
  catch_interrupts();
  const Config config = load_config(options.config_path).config;
  Spokes spokes(config, options.sources, current_instant().wall_ns, options.is_reflector);
  const std::unique_ptr<Transport> transport = open_transport(options, spokes.endpoints());

  const ProgressLine line;
  std::string stage = "connecting";
  Generator generator(spokes, *transport, steady_time,
                      [&](std::string_view detail) { line.show(fmt::format("{}: {}", stage, detail)); });
  Report report{transport->name(), spokes.backend(), spokes.size(), config.masked, generator.connect(), {}};
  for (const PacketSizes& sizes : options.sizes) {
    report.results.push_back(measure(options.plan, sizes, [&](std::string_view label, const Load& load) {
      stage = fmt::format("size {}, {}", sizes.name, label);
      line.show(stage);
      return generator.run(load);
    }));
  }
  return report;
}

}  // namespace axle::loadgen
