#pragma once

#include <span>
#include <string>
#include <vector>

#include "control/commands/command.h"
#include "control/commands/protocol.h"
#include "os/fd.h"

namespace axle {

// A connection to the daemon's stream socket. Everything throws Error if the daemon is down or silent.
class Client {
 public:
  explicit Client(const std::string& socket_path);

  // One reply for each command, in order.
  std::vector<Reply> run(std::span<const Command> commands);

 private:
  std::string path_;
  Fd socket_;
};

}  // namespace axle
