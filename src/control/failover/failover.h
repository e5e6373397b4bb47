// All that lets a mesh do without any one hub: a spoke's choice of hubs, the ways between hubs, and the pair.
#pragma once

#include "control/failover/failover_status.h"
#include "control/state/rule_store.h"

namespace axle::failover {

class Failover {
 public:
  struct Context {
    const Config& config;
    const Names& names;
    const Custody& custody;
    EventLoop& loop;
    Engine& engine;
    MarkKeeper& marks;
    Policy& policy;
    const RuleStore& rules;
    std::function<Epoch()> take_epoch;
    MarkExchange::ResetPeer reset_peer;
  };

  // Throws Error.
  explicit Failover(Context context);

  // At a start and for a reload: the first before the links are published, and the second after. The second
  // throws Error.
  void prepare();
  void follow_config();
  void note_reset(PeerId peer) {
    if (pair_) pair_->note_reset(peer);
  }
  // For a policy that is about to be published.
  void note_policy() { set_faults(is_draining()); }

  // Throws Error.
  void set_draining(bool drains);
  DrainStatus drain_status() const;
  FailoverStatus status() const;
  // Each with its cure. An empty one is none.
  std::vector<std::string> problems() const;

 private:
  bool is_draining() const { return (tables_.hub_faults() & kDraining) != 0; }
  bool lacks_routes(Nanoseconds now) const;
  bool set_faults(bool drains);
  void look(Nanoseconds now);
  void on_tick();
  void publish();

  Context context_;
  TableWriter& tables_;
  HubWatch hubs_;
  SpokeWays ways_;
  std::unique_ptr<Pair> pair_;
  std::optional<Nanoseconds> missing_routes_since_;
  bool has_had_routes_ = false;
  bool is_unpublished_ = false;
  std::optional<Ticker> ticker_;
  LogLimit log_limit_;
};

}  // namespace axle::failover
