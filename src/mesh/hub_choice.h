// Which of its hubs a spoke uses.
#pragma once

#include <map>
#include <span>
#include <string_view>

#include "core/probe.h"
#include "core/region/link_status.h"

namespace axle::mesh {

// What probes show of a hub.
struct HubHealth {
  enum Answers : uint8_t { kYes, kNotYet, kNo };

  // `since` is when the probing began.
  static HubHealth of(const ProbeStatus& probes, Nanoseconds since, Nanoseconds now);
  // "up", "draining", "isolated", "not_forwarding", "starting" or "down".
  std::string_view name() const;
  bool operator==(const HubHealth&) const = default;

  Answers answers = kNotYet;
  uint8_t faults = 0;  // HubFaults, if it answers
};

struct HubOption {
  PeerId id;
  uint16_t priority;
  HubHealth health;
};

// It leaves a hub as soon as another is in better health, and returns for priority alone only to one that has
// stayed as it is for a while. That wait grows for a hub that keeps failing.
class HubChoice {
 public:
  static constexpr std::chrono::seconds kFirstHold{5}, kLongestHold{40};

  // Spokes with different ids spread over the hubs of one priority.
  explicit HubChoice(PeerId local_id) : local_id_(local_id) {}

  // `in_use` may be none of the hubs, of which there is at least one.
  PeerId choose(std::span<const HubOption> hubs, PeerId in_use, Nanoseconds now);

 private:
  struct History {
    unsigned rank = 0;
    Nanoseconds since{};
    std::optional<Nanoseconds> failed_at{};
    Nanoseconds hold = kFirstHold;
  };

  void note(const HubOption& hub, Nanoseconds now);

  PeerId local_id_;
  std::map<PeerId, History> histories_;
};

}  // namespace axle::mesh
