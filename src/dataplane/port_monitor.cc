#include "dataplane/port_monitor.h"

#include <utility>

#include "os/clock.h"
#include "os/process.h"

namespace axle {
namespace {

using namespace std::chrono_literals;

constexpr Nanoseconds kPeriod = 100ms;
// Datagrams are dropped until we see that a link is back.
constexpr Nanoseconds kPeriodWhileDown = 10ms;

}  // namespace

PortMonitor::PortMonitor(std::vector<Watched> ports, const EventFd& changes)
    : ports_(std::move(ports)), changes_(changes) {
  // Some NICs still hold the counts of their last user.
  for (Watched& watched : ports_) watched.counted = watched.port->drops().value_or(DeviceDrops{});
  update_links();
  count_buffers();
  thread_ = std::thread(&PortMonitor::run, this);
}

PortMonitor::~PortMonitor() {
  stop_.signal();
  thread_.join();
}

void PortMonitor::run() {
  Nanoseconds next_count{};
  while (!wait_readable(stop_.get(), update_links() ? kPeriod : kPeriodWhileDown)) {
    if (steady_time() < next_count) continue;
    next_count = steady_time() + kPeriod - kPeriodWhileDown;
    count_buffers();
    count_drops();
  }
}

bool PortMonitor::update_links() {
  bool all_are_up = true;
  for (const Watched& watched : ports_) {
    const LinkState link = watched.port->link();
    if (link.is_up) watched.port->send_leftovers();
    watched.health->speed_mbps = link.speed_mbps;
    if (watched.health->link_is_up.exchange(link.is_up) != link.is_up) changes_.signal();
    all_are_up &= link.is_up;
  }
  return all_are_up;
}

void PortMonitor::count_buffers() {
  for (const Watched& watched : ports_) watched.health->buffers_in_use = watched.port->buffers_in_use();
}

void PortMonitor::count_drops() {
  for (Watched& watched : ports_) {
    const std::optional<DeviceDrops> drops = watched.port->drops();
    if (!drops) continue;
    const auto add = [&](Counter counter, uint64_t DeviceDrops::*field) {
      const uint64_t total = *drops.*field;
      const uint64_t counted = std::exchange(watched.counted.*field, total);
      // A total falls when the device has been reset.
      watched.health->counters.add(counter, total >= counted ? total - counted : 0);
    };
    add(Counter::kDropPortMissed, &DeviceDrops::missed);
    add(Counter::kDropPortNoMbuf, &DeviceDrops::no_mbuf);
    add(Counter::kDropPortRxError, &DeviceDrops::rx_errors);
    add(Counter::kDropPortTxError, &DeviceDrops::tx_errors);
  }
}

}  // namespace axle
