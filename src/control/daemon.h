#pragma once

#include <memory>
#include <span>
#include <vector>

#include "control/control_server.h"
#include "control/engine.h"
#include "control/host_resolver.h"
#include "control/policy.h"
#include "control/state_folder.h"
#include "control/status.h"

namespace axle {

// A running node. Its members are in the order of start-up, and ending it undoes them in reverse.
class Daemon {
 public:
  // Returns once packets flow. Throws Error with the cure, and then leaves nothing behind.
  Daemon(Config config, Names names);

  // Serves until SIGTERM or SIGINT.
  void run();

  const Config& config() const { return config_; }

 private:
  Epoch take_epoch();
  void on_signal();
  void on_resolved(PeerId peer, const Endpoint& endpoint);

  std::vector<Reply> execute(std::span<const std::string_view> lines);
  std::string change_policy(const Command& command);
  void commit_policy(std::span<Reply> acknowledgements);
  std::string answer(const Command& command);
  std::string reset_peer(PeerId id);
  std::string save();
  Status gather_status();

  Config config_;
  Names names_;
  CipherBackend cipher_;
  StateFolder state_;

  EventLoop loop_;
  Fd signals_;
  Watch signal_watch_;
  bool stopping_ = false;

  ControlServer server_;
  std::vector<Command> saved_changes_;  // read before anything is started, and dropped once applied
  std::unique_ptr<Engine> engine_;
  Policy policy_;
  HostResolver resolver_;
};

}  // namespace axle
