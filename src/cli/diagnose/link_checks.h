// What a running node's counters say about its links.
#pragma once

#include <array>

#include "cli/diagnose/findings.h"
#include "core/counters.h"

namespace axle::diagnose {

struct NodeStatus {
  struct Peer {
    PeerId id{};
    std::string name{};
    std::optional<Endpoint> endpoint{};
    bool was_heard = false;
    bool is_online = false;
    bool is_locked_out = false;
    bool carries_frames = false;
    bool is_elsewhere = false;  // at another hub
  };

  // From `status --json`. Throws Error.
  static NodeStatus parse(std::string_view json);

  uint64_t count(Counter counter) const { return counters[static_cast<size_t>(counter)]; }
  // Leaves in the counters what they have gained since.
  void subtract(const NodeStatus& earlier, uint32_t seconds);

  PeerId local_id{};
  std::string tun;
  std::string config_path;
  std::string engine_state;
  bool is_standby = false;
  std::vector<Peer> peers;
  std::vector<std::string> warnings;
  std::array<uint64_t, kCounterCount> counters{};
  uint32_t watched_seconds = 0;  // 0 if the counters are totals
};

// `config` is null if it could not be read.
void check_links(const NodeStatus& status, const Config* config, Findings& findings);

}  // namespace axle::diagnose
