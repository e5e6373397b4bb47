#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "control/commands/command.h"
#include "control/custody.h"
#include "core/wire.h"

namespace axle {

// The operator's changes that are in force, saved or not, for an axled that finds the engine running. A
// change is written here before it is published, so none that was acknowledged is lost.
class RuleJournal {
 public:
  // Empty if there is no journal of this node that can be read.
  static std::optional<std::vector<Command>> read(const std::string& socket_path, PeerId local_id);
  static void remove(const std::string& socket_path);

  // With `goes_on`, read() must have returned `changes`. Otherwise it starts afresh with them. Throws Error.
  RuleJournal(const std::string& socket_path, PeerId local_id, const Custody& custody,
              std::span<const Command> changes, bool goes_on);

  // Throws Error, and then holds none of them.
  void append(std::span<const Command> changes);
  void undo_append();
  // If that fails, it goes on as it was.
  void compact_to(std::span<const Command> changes);

  size_t size() const { return now_.changes; }

 private:
  struct Length {
    off_t bytes = 0;
    size_t changes = 0;
  };

  void start_with(std::span<const Command> changes);

  NodePath path_;
  PeerId local_id_;
  Fd file_;
  Length now_;
  Length before_append_;
};

}  // namespace axle
