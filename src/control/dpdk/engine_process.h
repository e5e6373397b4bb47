#pragma once

#include <optional>
#include <span>
#include <string>
#include <utility>

#include "os/process.h"

namespace axle {

// An axle-dataplane, which runs on until it is stopped.
class EngineProcess {
 public:
  // Throws Error if the program is not beside axled.
  static std::string find_program();

  // The descriptors are inherited under their own numbers.
  EngineProcess(const std::string& program, const std::string& region_path, std::span<const int> descriptors);
  explicit EngineProcess(ProcessHandle adopted) : handle_(std::move(adopted)) {}

  void stop() const;

  const ProcessHandle& handle() const { return handle_; }
  // How it ended, such as "was killed by signal 9", or nothing while it runs.
  std::optional<std::string> ending() const;

 private:
  ProcessHandle handle_;
};

}  // namespace axle
