#include "cli/diagnose/findings.h"

#include <sys/stat.h>

#include <algorithm>

#include "core/error.h"
#include "core/text.h"

namespace axle::diagnose {

void Findings::add(Severity severity, std::string message, std::string cure) {
  if (++counts_[{check_, severity}] <= kMostOfAKind)
    all_.push_back({check_, severity, std::move(message), std::move(cure)});
}

void Findings::otherwise_ok(std::string message) {
  if (std::none_of(all_.begin(), all_.end(), [&](const Finding& finding) { return finding.check == check_; }))
    add(Severity::kOk, std::move(message), "");
}

size_t Findings::count(Severity severity) const {
  size_t total = 0;
  for (const auto& [kind, count] : counts_) total += kind.second == severity ? count : 0;
  return total;
}

size_t Findings::left_out() const {
  size_t total = 0;
  for (const auto& [kind, count] : counts_) total += count;
  return total - all_.size();
}

std::optional<ConfigFile> load_reporting(const std::string& path, Findings& findings) {
  const std::string cure =
      fmt::format("mend it, and check it with `axled --check --config {}`", shell_word(path));
  std::optional<std::string> key_fault;
  // A key's variable or file may exist only for the daemon, or on another machine.
  for (const OutsideKeys outside : {OutsideKeys::kRead, OutsideKeys::kSkip}) {
    try {
      LoadedConfig loaded = load_config(path, outside);
      if (key_fault)
        findings.warning(
            *key_fault,
            "run this with the daemon's variables and key files; until then its keys are not checked");
      for (std::string& warning : loaded.warnings) findings.warning(std::move(warning), cure);
      return ConfigFile{path, std::move(loaded.config), !key_fault};
    } catch (const Error& error) {
      // A pipe cannot be read again.
      struct stat file {};
      if (key_fault || stat(path.c_str(), &file) != 0 || !S_ISREG(file.st_mode)) {
        findings.error(error.what(), cure);
        break;
      }
      key_fault = error.what();
    }
  }
  return std::nullopt;
}

}  // namespace axle::diagnose
