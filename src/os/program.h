// Runs one of the host's own tools and waits for it.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace axle {

class Program {
 public:
  // Looks in PATH, and then where root's tools are.
  static std::optional<Program> find(std::string_view name);

  // Returns what it printed. It gets none of our environment, which may hold keys, and no signal is blocked.
  // Throws Error with the start of its complaint if it fails, or if it takes more than 10 seconds.
  std::string run(std::vector<std::string> arguments, std::string_view input = "") const;

  const std::string& path() const { return path_; }

 private:
  explicit Program(std::string path) : path_(std::move(path)) {}

  std::string path_;
};

}  // namespace axle
