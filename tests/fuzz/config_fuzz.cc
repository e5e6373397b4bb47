#include <cstdint>
#include <cstdlib>
#include <string_view>

#include "control/config/config.h"
#include "core/error.h"
#include "core/text.h"

namespace {

// A message is one harmless line that starts with the file, whatever the file held.
void check_message(std::string_view message) {
  if (!message.starts_with("fuzz.json:") || axle::printable(message) != message) std::abort();
}

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer chose the name.
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  try {
    const auto [config, warnings] =
        axle::parse_config({reinterpret_cast<const char*>(data), size}, "fuzz.json");
    for (const auto& warning : warnings) check_message(warning);
    if (axle::derive_rules(config).empty() != (config.role == axle::Role::kManual)) std::abort();
    if (axle::network_plan(config, "axle0", 1500).find("/0 dev axle0 | grep") != std::string::npos)
      std::abort();
  } catch (const axle::Error& error) {
    check_message(error.what());
  }
  return 0;
}
