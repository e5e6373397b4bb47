#include "control/watch/mac_list.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <tuple>

namespace axle::watch {

std::string mac_list(Region region, const Config& config, Nanoseconds now, bool as_json) {
  std::map<PeerId, std::string> ports;
  if (config.device_type == DeviceType::kTap) ports[kLocalTarget] = "this node's TAP";
  for (const PeerConfig& peer : config.peers) {
    if (peer.device_type == DeviceType::kTap) ports[peer.id] = peer_label(peer.id, peer.name);
  }
  std::vector<MacTable::Station> stations;
  region.header().macs.for_each(region.mac_view(now, config.mac_ageing_secs),
                                [&](const MacTable::Station& station) {
                                  if (ports.contains(station.peer)) stations.push_back(station);
                                });
  std::ranges::sort(stations, {},
                    [](const MacTable::Station& station) { return std::tuple(station.peer, station.mac); });

  std::string text;
  for (const auto& [mac, peer, age] : stations) {
    std::array<uint8_t, 8> bytes;
    store_be(bytes.data(), static_cast<uint64_t>(mac));
    const std::string address = fmt::format("{:02x}", fmt::join(std::span(bytes).last(6), ":"));
    text += as_json ? fmt::format(R"({}{{"mac":"{}","peer":{},"age_seconds":{}}})", text.empty() ? "" : ",",
                                  address, number(peer), age)
                    : fmt::format("{}  {:4} s  {}\n", address, age, ports[peer]);
  }
  if (as_json) return R"({"macs":[)" + text + "]}\n";
  return text.empty() ? "# no stations\n" : text;
}

}  // namespace axle::watch
