// axle-bench
#include <CLI/CLI.hpp>
#include <netinet/ether.h>

#include <algorithm>

#include "control/commands/names.h"
#include "core/capacity.h"
#include "loadgen/hub_config.h"
#include "loadgen/run.h"
#include "os/arguments.h"
#include "os/files.h"
#include "os/log.h"
#include "os/standard_output.h"

namespace axle::loadgen {
namespace {

constexpr const char* kExample = R"(Example, with the hub at 192.0.2.1 and this host at 192.0.2.2:
  axle-bench config --peers 100 --sources 192.0.2.2/32 hub.json   # then run the hub with this file
  axle-bench run --config hub.json --hub 192.0.2.1:18020)";

std::optional<MacAddress> parse_mac(const std::string& text) {
  ether_addr mac{};
  if (ether_aton_r(text.c_str(), &mac) == nullptr) return std::nullopt;
  return load<MacAddress>(mac.ether_addr_octet);
}

std::optional<Endpoint> parse_ipv4_endpoint(const std::string& text) {
  const std::optional<Endpoint> endpoint = Endpoint::parse(text);
  return endpoint && endpoint->address.is_v4() ? endpoint : std::nullopt;
}

// An option whose value `parse` reads. `form` is how one looks.
template <typename Target, typename Parse>
CLI::Option* add_parsed(CLI::App& app, const char* flag, Target& target, Parse parse, const char* form,
                        const char* help) {
  const auto set = [=, &target](const std::string& text) {
    const auto value = parse(text);
    if (!value) throw CLI::ValidationError(flag, fmt::format("\"{}\" is not of the form {}", text, form));
    target = *value;
  };
  return app.add_option_function<std::string>(flag, set, help)->type_name(form);
}

template <typename Number>
CLI::Validator between(Number least, Number most) {
  const auto check = [=](const std::string& text) {
    const double value = std::strtod(text.c_str(), nullptr);
    // In this form it also refuses "nan".
    const bool fits = value >= static_cast<double>(least) && value <= static_cast<double>(most);
    return fits ? std::string() : fmt::format("{} is not from {} to {}", text, least, most);
  };
  return {check, ""};
}

struct ConfigCommand {
  explicit ConfigCommand(CLI::App& parent)
      : app(*parent.add_subcommand("config", "Write a hub's config, with fresh keys")) {
    app.add_option("FILE", path, "The file to create")->required();
    app.add_option("--peers", plan.peers, "How many (1000)")->check(between<size_t>(2, kMaxPeers));
    app.add_flag("!--no-masking", plan.masked, "Leave the headers in the clear");
    add_parsed(app, "--sources", plan.sources, Ipv4Prefix::parse, "A.B.C.D/N",
               "The generator's addresses, for the peers' endpoints. Without them the peers call in");
    CLI::Option* device = app.add_option("--hub-device", plan.device, "Use the DPDK engine, on this port");
    device->needs(
        add_parsed(app, "--hub-address", plan.address, Ipv4Prefix::parse, "A.B.C.D/N", "That port's address")
            ->needs(device));
    add_parsed(app, "--hub-gateway", plan.gateway, Ipv4Address::parse, "A.B.C.D", "That port's gateway")
        ->needs(device);
    app.add_option("--hub-cores", plan.cores, "The engine's cores, with commas")
        ->delimiter(',')
        ->allow_extra_args(false)
        ->needs(device);
  }

  int run() const {
    if (access(path.c_str(), F_OK) == 0)
      throw Error("{} exists already; remove it or choose another name", path);
    const std::string text = write_hub_config(plan);
    parse_config(text, path);  // so that no file is written that the hub would refuse
    write_file_atomically(path, text);
    return 0;
  }

  CLI::App& app;
  std::string path;
  HubPlan plan;
};

struct RunCommand {
  explicit RunCommand(CLI::App& parent)
      : app(*parent.add_subcommand("run", "Play all peers of a hub, and measure it")) {
    app.add_option("--config", options.config_path, "The config that the hub runs with")
        ->type_name("FILE")
        ->required();
    add_parsed(app, "--hub", options.hub, parse_ipv4_endpoint, "A.B.C.D:PORT",
               "Where it listens; this plays IPv4 spokes only")
        ->required();
    add_parsed(app, "--sources", options.sources, Ipv4Prefix::parse, "A.B.C.D/N",
               "Addresses to call from, in place of the config's endpoints");
    app.add_option("--size", sizes, "Inner sizes from 64 to 1436, or imix, with commas (64,imix,1400)")
        ->delimiter(',');
    app.add_option("--measure", measures, "Any of saturated,zero-loss,latency (all)")
        ->delimiter(',')
        ->check(CLI::IsMember(measures).description(""));
    app.add_option("--duration", seconds, "Seconds for each trial (2)")->check(between(0.01, 3600.0));
    CLI::Option* load =
        app.add_option("--load", percent, "For latency, in percent of the saturated rate (50)")
            ->check(between(0.001, 100.0));
    app.add_option("--rate", options.plan.rate, "For latency, in packets a second")
        ->check(between(0.1, 1e9))
        ->excludes(load);
    app.add_option("--seal-ahead", megabytes,
                   "MiB for sealing ahead if the generator is too slow without (1024)");
    app.add_flag("--json", json, "Print JSON");

    CLI::Option* device =
        app.add_option("--device", options.device, "A DPDK port to use in place of UDP sockets");
    add_parsed(app, "--address", options.address, Ipv4Address::parse, "A.B.C.D",
               "That port's own (the first peer's)")
        ->needs(device);
    add_parsed(app, "--via", options.via, Ipv4Address::parse, "A.B.C.D", "The router to the hub, if any")
        ->needs(device);
    add_parsed(app, "--hub-mac", options.hub_mac, parse_mac, "XX:XX:XX:XX:XX:XX",
               "The next hop's, in place of ARP")
        ->needs(device);
    app.add_flag("--reflector", options.is_reflector,
                 "The far end only returns frames, as `dpdk-testpmd --forward-mode=5tswap` does");
    app.parse_complete_callback([this] { finish_options(); });
  }

  void finish_options() {
    try {
      for (const std::string& size : sizes) options.sizes.push_back(PacketSizes::parse(size));
    } catch (const Error& error) {
      throw CLI::ValidationError("--size", error.what());
    }
    const auto wants = [&](const char* measure) {
      return std::count(measures.begin(), measures.end(), measure) != 0;
    };
    Plan& plan = options.plan;
    plan.saturated = wants("saturated");
    plan.zero_loss = wants("zero-loss");
    plan.latency = wants("latency");
    if (!plan.latency && app.count("--rate") + app.count("--load") != 0) {
      throw CLI::ValidationError(
          "--rate and --load set what is offered for latency, so --measure must include it");
    }
    plan.duration = std::chrono::duration_cast<Nanoseconds>(std::chrono::duration<double>(seconds));
    plan.share = percent / 100;
    plan.seal_ahead_bytes = size_t{megabytes} << 20;
  }

  int run() const {
    const Report report = run_benchmark(options);
    print(json ? report_json(report) : report_table(report));
    if (std::any_of(report.results.begin(), report.results.end(),
                    [](const Result& result) { return result.wrong != 0; })) {
      throw Error(
          "the hub sent packets that were damaged or for another peer, so these figures do not count");
    }
    return 0;
  }

  CLI::App& app;
  RunOptions options;
  std::vector<std::string> sizes{"64", "imix", "1400"};
  std::vector<std::string> measures{"saturated", "zero-loss", "latency"};
  double seconds = 2;
  double percent = 50;
  uint16_t megabytes = 1024;
  bool json = false;
};

int run(int argc, char** argv) {
  CLI::App app("Measures a hub that speaks Subnetra's protocol, by playing its spokes.");
  app.footer(kExample);
  app.set_version_flag("-V,--version", "axle-bench v" + std::string(version()));
  app.require_subcommand(1);
  ConfigCommand config(app);
  RunCommand benchmark(app);
  if (const std::optional<int> exit_code = parse_arguments(app, argc, argv, kBadUsage)) return *exit_code;
  return config.app.parsed() ? config.run() : benchmark.run();
}

}  // namespace
}  // namespace axle::loadgen

int main(int argc, char** argv) {
  return axle::run_reporting_errors([=] { return axle::loadgen::run(argc, argv); });
}
