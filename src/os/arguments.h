#pragma once

#include <CLI/CLI.hpp>

#include <optional>

#include "os/log.h"

namespace axle {

inline constexpr int kBadUsage = 2;

// Returns the exit code if the program is done: after --help or --version, or with `on_bad_usage`.
inline std::optional<int> parse_arguments(CLI::App& app, int argc, char** argv, int on_bad_usage) {
  try {
    app.parse(argc, argv);
    return std::nullopt;
  } catch (const CLI::Success& request) {
    return app.exit(request);
  } catch (const CLI::ParseError& error) {
    log("{}; see --help", error.what());
    return on_bad_usage;
  }
}

}  // namespace axle
