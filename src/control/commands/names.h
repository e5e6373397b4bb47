#pragma once

#include <string>
#include <string_view>

namespace axle {

// Where a node keeps its things, from the environment and the name that the program was run under.
struct Names {
  static Names from_environment(std::string_view program_path);

  // "axle v1.2.3" or "subnetra v1.2.3".
  std::string product_and_version() const;

  bool as_subnetra = false;  // run through a link named subnetrad or subnetra
  std::string config;
  std::string socket;
  std::string tun;
  std::string state_folder;
};

std::string_view version();

}  // namespace axle
