#include "mesh/presence.h"

#include "core/probe.h"

namespace axle::mesh {

Presence Presence::of(const LinkStatus& link, Nanoseconds timeout, Nanoseconds now) {
  const ProbeStatus& probes = link.probes;
  // Traffic that goes on without probes shows a spoke that has given them up.
  if (probes.asked_at && link.last_heard && link.last_heard->steady < *probes.asked_at + Probe::kPatience) {
    const uint8_t flags = now - *probes.asked_at < Probe::kPatience ? probes.asker_flags : 0;
    return {true, (flags & Probe::kUsesYou) != 0, (flags & Probe::kHearsYou) != 0 ? kReachable : kLost};
  }
  if (link.last_heard && now - link.last_heard->steady < timeout) return {false, true, kReachable};
  return {false, false, link.endpoint.is_set() ? kSilent : kLost};
}

}  // namespace axle::mesh
