#include "control/port_status.h"

#include <fmt/format.h>

#include <utility>

#include "core/text.h"

namespace axle {
namespace {

std::string mac_text(const MacAddress& mac) {
  return fmt::format("{:02x}", fmt::join(mac, ":"));
}

std::string_view link_text(const PortStatus& port) {
  return port.link_is_up ? "up" : "down";
}

}  // namespace

PortStatus PortStatus::of(std::string device, std::string twin, const PortReport& report,
                          const PortHealth& health) {
  return {std::move(device), std::string(report.driver.view()),
          std::move(twin),   report.mac,
          report.mtu,        report.queues,
          health.link_is_up};
}

std::string port_text(const PortStatus& port) {
  return fmt::format("  device={} driver={} twin={} mac={} mtu={} queues={} link={}\n",
                     printable(port.device), printable(port.driver), printable(port.twin), mac_text(port.mac),
                     port.mtu, port.queues, link_text(port));
}

std::string port_json(const PortStatus& port) {
  return fmt::format(R"({{"device":{},"driver":{},"twin":{},"mac":"{}","mtu":{},"queues":{},"link":"{}"}})",
                     json_string(port.device), json_string(port.driver), json_string(port.twin),
                     mac_text(port.mac), port.mtu, port.queues, link_text(port));
}

}  // namespace axle
