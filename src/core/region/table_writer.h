#pragma once

#include <deque>
#include <map>
#include <optional>
#include <span>
#include <vector>

#include "core/lpm/policy_table.h"
#include "core/region/arena.h"
#include "core/region/region.h"

namespace axle {

struct LinkSpec {
  PeerId peer{};
  const Key& psk;
  Endpoint endpoint;
  std::span<const Ipv4Prefix> allowed_sources;  // not empty
  RateLimit rate_limit{};
  // The session goes on from there. No link that a worker can still reach may have the same. With 0 it starts
  // afresh.
  Offset mark = 0;
};

struct LinkStatus {
  Endpoint endpoint;  // the learned one, else the configured one, else unset
  std::optional<Instant> last_heard;
};

// The region's one writer. Changes collect here, and reach the workers together with the next publish().
class TableWriter {
 public:
  // Publishes a first generation with no links and no rules.
  explicit TableWriter(Region region, const Arena::Reserve& reserve = {});

  // Replaces any link to that peer. `epoch` must be above every epoch that was ever used with the PSK.
  void add_link(const LinkSpec& spec, Epoch epoch);
  void remove_link(PeerId peer);
  void set_endpoint(PeerId peer, const Endpoint& endpoint);

  PolicyBuilder& policy() { return policy_; }

  // Keyed by prefixes without host bits. Only what differs from the last call is rewritten.
  void set_underlay(const std::map<Ipv4Prefix, NextHop>& hops);

  // If it throws for lack of room, workers see no change, and the changes stay for the next call.
  void publish();
  // Frees what no worker can reach any more. Returns true once every worker is on the newest generation.
  bool reclaim();

  // Prepares for new workers, while none is alive. A dead one may have sent more than it recorded, so every
  // session starts sending afresh under `epoch`.
  void reset_workers(Epoch epoch);

  bool has_link(PeerId peer) const { return find_link(peer).exists(); }
  LinkStatus link_status(PeerId peer) const;
  // The next hops that have carried a packet since the last call.
  std::vector<NextHop> take_used_hops();
  size_t bytes_in_use() const { return sessions_.bytes_in_use() + tables_.bytes_in_use(); }

 private:
  struct RemovedLink {
    PeerId peer;
    Link link;
  };

  // What became unreachable with the generation `serial`.
  struct Garbage {
    uint64_t serial = 0;
    std::vector<Block> blocks;
    std::vector<RemovedLink> links;
  };

  const Link& find_link(PeerId peer) const;
  void write_links(Draft& draft, LinkTable& table) const;
  void free_link(const RemovedLink& removed);

  Region region_;
  Arena sessions_;
  Arena tables_;
  Generation current_;
  Offset current_offset_ = 0;

  std::map<PeerId, Link> changed_links_;
  unsigned next_owner_ = 0;
  PolicyBuilder policy_;
  trie::Builder<uint32_t> underlay_;
  std::map<Ipv4Prefix, Offset> hop_slots_;

  Garbage next_garbage_;
  std::deque<Garbage> garbage_;
};

}  // namespace axle
