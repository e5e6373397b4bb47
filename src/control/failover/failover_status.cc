#include "control/failover/failover_status.h"

#include <fmt/format.h>

#include "core/text.h"

namespace axle::failover {
namespace {

bool has_answered(const HubStatus& hub) {
  return hub.health.answers == mesh::HubHealth::kYes;
}

unsigned lanes_to(const HubStatus& hub) {
  return hub.steering.sends_on_lanes ? kLanes : 1;
}

std::string_view state_of(const PairStatus& pair) {
  return pair.is_active ? "active" : "standby";
}

std::string json_ids(const std::vector<PeerId>& peers) {
  std::string list;
  for (const PeerId peer : peers) list += (list.empty() ? "" : ",") + std::to_string(number(peer));
  return '[' + list + ']';
}

}  // namespace

std::string FailoverStatus::text(const Config& config) const {
  std::string text = hubs.empty() ? "" : "hubs:\n";
  for (const HubStatus& hub : hubs) {
    const double milliseconds = static_cast<double>(hub.round_trip.count()) / 1000;
    text +=
        fmt::format("  hub={}{} state={} rtt_ms={} {}\n", number(hub.id),
                    hub.name.empty() ? "" : " name=" + printable(hub.name), hub.health.name(),
                    has_answered(hub) ? fmt::format("{:.2f}", milliseconds) : "none",
                    hub.priority ? fmt::format("priority={} in_use={}", *hub.priority, hub.steering.is_in_use)
                                 : fmt::format("lanes={}", lanes_to(hub)));
  }
  if (pair && config.pair)
    text += fmt::format("pair:\n  member={} state={} partner={} refused={} unsent={}\n", config.pair->member,
                        state_of(*pair), pair->partner, pair->refused, pair->unsent);
  if (routing)
    text += fmt::format("routing:\n  table={} announced={} learned={}\n", routing->table, routing->announced,
                        routing->learned);
  return text;
}

std::string FailoverStatus::json_members(const Config& config) const {
  std::string list;
  for (const HubStatus& hub : hubs) {
    list += fmt::format(
        R"({}{{"id":{},"name":{},"state":"{}","rtt_us":{},"priority":{},"in_use":{},"lanes":{}}})",
        list.empty() ? "" : ",", number(hub.id), json_string(hub.name), hub.health.name(),
        has_answered(hub) ? std::to_string(hub.round_trip.count()) : "null",
        hub.priority ? std::to_string(*hub.priority) : "null", hub.steering.is_in_use, lanes_to(hub));
  }
  const std::string pair_json =
      pair && config.pair
          ? fmt::format(R"({{"member":{},"state":"{}","partner":"{}","refused":{},"unsent":{}}})",
                        config.pair->member, state_of(*pair), pair->partner, pair->refused, pair->unsent)
          : "null";
  const std::string routing_json = routing ? fmt::format(R"({{"table":{},"announced":{},"learned":{}}})",
                                                         routing->table, routing->announced, routing->learned)
                                           : "null";
  return fmt::format(R"(,"hubs":[{}],"pair":{},"routing":{},"draining":{})", list, pair_json, routing_json,
                     is_draining);
}

std::string DrainStatus::json() const {
  return fmt::format(R"({{"draining":{},"moving":{},"staying":{},"announced":{},"has_shared_address":{}}})"
                     "\n",
                     is_draining, json_ids(moving), json_ids(staying), announced, has_shared_address);
}

}  // namespace axle::failover
