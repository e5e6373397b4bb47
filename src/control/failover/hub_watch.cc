#include "control/failover/hub_watch.h"

#include <algorithm>
#include <utility>

namespace axle::failover {

using mesh::HubHealth;

void HubWatch::follow_config(Nanoseconds now) {
  std::map<PeerId, Hub> next;
  for (const PeerConfig& peer : config_.peers) {
    if (!config_.probes(peer)) continue;
    const auto known = hubs_.find(peer.id);
    Hub hub = known != hubs_.end()
                  ? known->second
                  : Hub{{.id = peer.id, .name = "", .priority = {}, .health = {}, .steering = {}}, now};
    hub.status.name = peer.name;
    hub.status.priority = peer.priority;
    next.emplace(peer.id, std::move(hub));
  }
  // Nobody would take back what was decided for a hub that is no longer probed.
  for (const auto& [id, hub] : hubs_) {
    if (!next.contains(id)) tables_.steer(id, {});
  }
  hubs_ = std::move(next);
}

bool HubWatch::look(Nanoseconds now) {
  // No answer could come while this process, and so perhaps its workers, stood still.
  const bool has_slept = now - std::exchange(looked_at_, now) > Nanoseconds(Probe::kPatience) / 2;
  for (auto& [id, hub] : hubs_) {
    if (has_slept && hub.status.health.answers == HubHealth::kYes) hub.since = now;
    const LinkStatus link = tables_.link_status(id);
    const HubHealth health = HubHealth::of(link.probes, hub.since, now);
    const HubHealth before = std::exchange(hub.status.health, health);
    const bool is_first_word = before.answers == HubHealth::kNotYet && health == HubHealth{HubHealth::kYes};
    if (health.name() != before.name() && !is_first_word && health.answers != HubHealth::kNotYet &&
        log_limit_.allows())
      log("{}, a hub, is {}", peer_label(id, hub.status.name), health.name());
    hub.status.round_trip = link.probes.round_trip;
    hub.status.steering = link.steering;
    hub.lanes = link.probes.hub_lanes;
    hub.announces = health.answers == HubHealth::kYes && (link.probes.hub_faults & kAnnounces) != 0;
  }
  if (hubs_.empty()) return false;
  return config_.role == Role::kSpoke ? choose_hub(now) : agree_on_lanes();
}

// The derived rules lead to the first hub, whose link then hands its packets on.
bool HubWatch::choose_hub(Nanoseconds now) {
  std::vector<mesh::HubOption> options;
  PeerId in_use{};
  for (const auto& [id, hub] : hubs_) {
    options.push_back({id, hub.status.priority.value_or(0), hub.status.health});
    if (hub.status.steering.is_in_use) in_use = id;
  }
  const PeerId chosen = choice_.choose(options, in_use, now);
  if (in_use != PeerId{} && chosen != in_use && log_limit_.allows())
    log("moving to {}", peer_label(chosen, hubs_.at(chosen).status.name));

  bool has_changed = false;
  for (auto& [id, hub] : hubs_) {
    const bool hands_on =
        id != chosen && (id == config_.hub().id || hub.status.health != HubHealth{HubHealth::kYes});
    has_changed |= steer(hub, {.detour = hands_on ? chosen : PeerId{}, .is_in_use = id == chosen});
  }
  return has_changed;
}

bool HubWatch::agree_on_lanes() {
  bool has_changed = false;
  bool has_left_lanes = false;
  for (auto& [id, hub] : hubs_) {
    if (hub.status.health.answers == HubHealth::kNotYet) continue;
    const bool takes_lanes = hub.status.health.answers == HubHealth::kYes && hub.lanes >= kLanes;
    has_left_lanes |= hub.status.steering.sends_on_lanes && !takes_lanes;
    has_changed |= steer(hub, {.sends_on_lanes = takes_lanes});
  }
  // A hub that has given its lanes up has taken the highest lane's epoch for the link's, and refuses the
  // first's.
  if (has_left_lanes) tables_.renew_epochs(take_epoch_());
  return has_changed;
}

bool HubWatch::steer(Hub& hub, const Steering& steering) {
  if (!tables_.steer(hub.status.id, steering)) return false;
  hub.status.steering = steering;
  return true;
}

std::vector<HubStatus> HubWatch::status() const {
  std::vector<HubStatus> all;
  all.reserve(hubs_.size());
  for (const auto& [id, hub] : hubs_) all.push_back(hub.status);
  std::ranges::stable_sort(all, {}, &HubStatus::priority);
  return all;
}

bool HubWatch::is_down(PeerId hub) const {
  const auto found = hubs_.find(hub);
  return found != hubs_.end() && found->second.status.health.answers == HubHealth::kNo;
}

bool HubWatch::does_any_announce() const {
  return std::ranges::any_of(hubs_, [](const auto& entry) { return entry.second.announces; });
}

bool HubWatch::are_all_down() const {
  return !hubs_.empty() &&
         std::ranges::all_of(hubs_, [&](const auto& entry) { return is_down(entry.first); });
}

}  // namespace axle::failover
