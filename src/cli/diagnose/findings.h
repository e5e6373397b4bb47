// What `axle doctor` and `axle lint` find.
#pragma once

#include <fmt/core.h>

#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "control/config/config.h"

namespace axle::diagnose {

// kUnknown is for what could not be checked, or has several possible causes of which one is harmless.
enum class Severity : uint8_t { kOk, kUnknown, kWarning, kError };

struct Finding {
  std::string_view check;
  Severity severity;
  std::string message;
  std::string cure;  // empty only with kOk
};

class Findings {
 public:
  // One slip in a template repeats for every peer. Past this many of a kind, the rest are only counted.
  static constexpr size_t kMostOfAKind = 20;

  // Names the check of the findings that follow. `name` is a literal.
  void begin(std::string_view name) { check_ = name; }

  void error(std::string message, std::string cure) {
    add(Severity::kError, std::move(message), std::move(cure));
  }
  void warning(std::string message, std::string cure) {
    add(Severity::kWarning, std::move(message), std::move(cure));
  }
  void unknown(std::string message, std::string cure) {
    add(Severity::kUnknown, std::move(message), std::move(cure));
  }
  void add(Severity severity, std::string message, std::string cure);
  // Has no effect if this check has found something.
  void otherwise_ok(std::string message);

  const std::vector<Finding>& all() const { return all_; }
  // Those that were left out of all() count too.
  size_t count(Severity severity) const;
  size_t left_out() const;

 private:
  std::string_view check_;
  std::vector<Finding> all_;
  std::map<std::pair<std::string_view, Severity>, size_t> counts_;
};

struct ConfigFile {
  std::string path;
  Config config;
  bool has_its_keys;  // if not, those in variables and files are random here
};

// Loads a config, and reports its warnings or why it does not load.
std::optional<ConfigFile> load_reporting(const std::string& path, Findings& findings);

}  // namespace axle::diagnose
