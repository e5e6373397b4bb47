#pragma once

#include <span>
#include <string>
#include <vector>

#include "control/commands/command.h"
#include "core/wire.h"

namespace axle {

// What a node remembers across restarts. docs/state.md gives the formats.
class StateFolder {
 public:
  // Two starts that find the same mark and the same clock still differ, but for one chance in this many.
  static constexpr uint32_t kLongestStep = 1 << 30;

  StateFolder(std::string folder, PeerId local_id);

  // An epoch above the clock and above every one that was taken before, already marked on disk.
  // Throws Error only if it would be before 2024: a folder that cannot be written gets one warning.
  Epoch take_epoch(uint64_t wall_ns);
  bool has_marked_last_epoch() const { return has_marked_last_epoch_; }

  // Throws Error if the file is damaged, since starting without its rules could open what they close.
  std::vector<Command> load_policy() const;
  void save_policy(std::span<const Command> changes) const;
  const std::string& policy_path() const { return policy_path_; }

 private:
  Epoch read_mark() const;
  void make_folder() const;

  std::string folder_;
  std::string epoch_path_;
  std::string policy_path_;
  Epoch last_epoch_ = 0;
  bool has_marked_last_epoch_ = false;
  bool has_warned_ = false;
};

}  // namespace axle
