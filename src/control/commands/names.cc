#include "control/commands/names.h"

#include <initializer_list>

#include "os/environment.h"

namespace axle {
namespace {

std::string first_set(std::initializer_list<const char*> variables, const char* fallback) {
  for (const char* variable : variables) {
    if (const std::string_view value = environment_variable(variable); !value.empty())
      return std::string(value);
  }
  return fallback;
}

}  // namespace

Names Names::from_environment(std::string_view program_path) {
  const std::string_view program = program_path.substr(program_path.rfind('/') + 1);
  Names names;
  names.as_subnetra = program == "subnetrad" || program == "subnetra";
  names.config = first_set({"AXLE_CONFIG", "SUBNETRA_CONFIG"}, "config.json");
  names.socket = first_set({"AXLE_SOCK", "SUBNETRA_SOCK"},
                           names.as_subnetra ? "/run/subnetra/subnetra.sock" : "/run/axle/axle.sock");
  names.tun = first_set({"AXLE_TUN", "SUBNETRA_TUN"}, names.as_subnetra ? "snr0" : "axle0");
  names.state_folder = first_set({"AXLE_STATE_DIR"}, "/var/lib/axle");
  return names;
}

std::string Names::product_and_version() const {
  return (as_subnetra ? "subnetra v" : "axle v") + std::string(version());
}

std::string_view version() {
  return AXLE_VERSION;
}

}  // namespace axle
