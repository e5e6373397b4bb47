#pragma once

#include <optional>
#include <span>
#include <string>

#include "os/process.h"

namespace axle {

// A running axle-dataplane. Ending this object stops it; the death of axled does not.
class EngineProcess {
 public:
  // Throws Error if the program is not beside axled.
  static std::string find_program();

  // The descriptors are inherited under their own numbers.
  EngineProcess(const std::string& program, const std::string& region_path, std::span<const int> descriptors);
  EngineProcess(const EngineProcess&) = delete;
  EngineProcess& operator=(const EngineProcess&) = delete;
  ~EngineProcess();

  const ProcessHandle& handle() const { return handle_; }
  // How it ended, such as "was killed by signal 9", or nothing while it runs.
  std::optional<std::string> ending() const;

 private:
  ProcessHandle handle_;
};

}  // namespace axle
