#pragma once

#include <deque>
#include <functional>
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
  std::span<const IpPrefix> allowed_sources;
  RateLimit rate_limit{};
  // The session goes on from there. No link that a worker can still reach may have the same. With 0 it starts
  // afresh.
  Offset mark = 0;
  const Key* second_psk = nullptr;  // is accepted too
  Offset second_mark = 0;
  std::vector<IpPrefix> foreign_sources{};  // see SourceRanges
  bool is_hub = false;
  bool is_exit = false;
  uint32_t mac_limit = 0;  // 0 unless it carries frames
};

struct TrafficStatus {
  uint64_t packets = 0;
  uint64_t bytes = 0;
  uint64_t drops = 0;
};

struct LinkStatus {
  Endpoint endpoint;  // the learned one, else the configured one, else unset
  std::optional<Instant> last_heard;
  std::optional<Nanoseconds> last_stale{};  // when a datagram with too old an epoch was found to be authentic
  TrafficStatus received{};
  TrafficStatus sent{};

  static constexpr std::chrono::seconds kOnlineWithin{90};
  bool is_online(Instant now) const { return last_heard && now.steady - last_heard->steady <= kOnlineWithin; }

  // Authentic datagrams under an old epoch of late, and none since under the right one.
  bool is_locked_out(Instant now) const {
    return last_stale && now.steady - *last_stale <= std::chrono::seconds(90) &&
           (!last_heard || last_heard->steady < *last_stale);
  }
};

// The region's one writer. Changes collect here, and reach the workers together with the next publish().
//
// A writer keeps its books in private, so its successor cannot go on with its tables. Each uses the half of
// the table zone that the one before did not, and builds them anew. Sessions stay where they are.
class TableWriter {
 public:
  // For a successor, before it is made: finishes a publish that was cut short, and returns its serial.
  static uint64_t finish_last_publish(Region region);

  // In a new region, publishes a first generation with no links and no rules. In one that had a writer, whose
  // last serial all workers must have passed, that writer's generation stands until the first publish().
  explicit TableWriter(Region region, const Backing& backing = {});

  // Goes on with the peer's link, or before that publish with the predecessor's, if that has one of these
  // keys with its mark. A new key gets an epoch as for add_link().
  bool keep_link(const LinkSpec& spec, const std::function<Epoch()>& take_epoch);
  // Replaces any link to that peer. `epoch` must be above every epoch that was ever used with the PSK.
  void add_link(const LinkSpec& spec, Epoch epoch);
  void remove_link(PeerId peer);
  // The first is used until the peer is heard. See Candidates.
  void set_endpoints(PeerId peer, std::span<const Endpoint> endpoints, Nanoseconds moved_at);
  // Has the peer get a keepalive at once, if the node sends any.
  void greet(PeerId peer);

  PolicyBuilder& policy() { return policy_; }
  FilterBuilder& filters() { return filters_; }
  void set_carries_ipv6(bool carries) { current_.carries_ipv6 = carries; }
  void set_switch(const SwitchSettings& settings) { current_.ethernet.settings = settings; }

  // Keyed by prefixes without host bits. Only what differs from the last call is rewritten.
  void set_underlay(const std::map<IpPrefix, NextHop>& hops);

  // If it throws for lack of room, workers see no change, and the changes stay for the next call.
  void publish();
  // Frees what no worker can reach any more. Returns true once every worker is on the newest generation.
  bool reclaim();

  // Prepares for new workers, while none is alive. A dead one may have sent more than it recorded, so every
  // session starts sending afresh under `epoch`.
  void reset_workers(Epoch epoch);

  // Once no worker is left.
  void wipe_keys() { sessions_.wipe_all(); }

  const Backing& backing() const { return backing_; }
  bool has_link(PeerId peer) const { return find_link(peer).exists(); }
  bool carries_frames(PeerId peer) const { return find_link(peer).carries_frames; }
  LinkStatus link_status(PeerId peer) const;
  // The next hops that have carried a packet since the last call.
  std::vector<NextHop> take_used_hops();
  size_t bytes_in_use() const { return sessions_.bytes_in_use() + tables_.bytes_in_use(); }

 private:
  // With what it had in the tables, which may be gone before it is.
  struct FormerLink {
    PeerId peer;
    Link link;
    LinkKeys keys;
  };

  struct DroppedKey {
    Offset session;
    bool is_still_the_links;
  };

  // What became unreachable with the generation `serial`.
  struct Garbage {
    uint64_t serial = 0;
    std::vector<Block> blocks;
    std::vector<DroppedKey> keys;
    std::vector<FormerLink> links;
    Bytes inherited_tables;
  };

  const Link& find_link(PeerId peer) const;
  void inherit_links();
  Link describe_link(const LinkSpec& spec, Offset session, const LinkKeys& keys);
  LinkKeys::Slot start_key(PeerId peer, const Key& psk, Offset mark, Epoch epoch);
  void retire_tables_of(const Link& link);
  void free_session(Offset session);
  void write_links(Draft& draft, LinkTable& table) const;
  void write_switch_ports(Draft& draft, SwitchTable& table) const;
  void change_link(const LinkSpec& spec, const Link& link);
  void free_link(const FormerLink& removed);

  Region region_;
  Backing backing_;
  Arena sessions_;
  Arena tables_;
  Generation current_;
  Offset current_offset_ = 0;

  std::map<PeerId, FormerLink> inherited_links_;  // that are not kept so far
  std::map<PeerId, Link> changed_links_;
  unsigned next_owner_ = 0;
  std::map<PeerId, uint32_t> mac_limits_;  // of the links that carry frames
  PolicyBuilder policy_;
  FilterBuilder filters_{tables_.zone(), region_.workers().size()};
  trie::Builder<uint32_t> underlay_;
  trie::Builder<trie::Key128> underlay6_;
  std::map<IpPrefix, Offset> hop_slots_;

  Garbage next_garbage_;
  std::deque<Garbage> garbage_;
};

}  // namespace axle
