#include "dataplane/kernel_path.h"

#include <rte_timer.h>

#include <algorithm>
#include <thread>
#include <utility>

#include "os/clock.h"
#include "os/process.h"

namespace axle {
namespace {

// axled takes a thread that stands still for hung.
constexpr std::chrono::milliseconds kLongestSleep(50);

}  // namespace

KernelPath::KernelPath(Fabric& fabric)
    : fabric_(fabric),
      setup_(fabric.region.header().setup),
      counters_(fabric.region.header().kernel_path_counters),
      sockets_(fabric, counters_),
      tun_reader_(setup_.tun_fd, fabric.region.header().offloads, counters_),
      tun_writer_(setup_.tun_fd, fabric.region.header().offloads, counters_) {
  watched_.assign(setup_.port_count + 1, {-1, POLLIN, 0});
  watched_.push_back({fabric.kernel_doorbell.event().get(), POLLIN, 0});
  for (size_t i = 0; i < sockets_.size(); ++i) watched_.push_back({sockets_.fd(i), POLLIN, 0});
}

void KernelPath::run(int stop_fd) {
  // A twin that is down would refuse the first frames. They wait in its ring.
  while (!fabric_.region.header().twins_are_up) {
    if (wait_readable(stop_fd, std::chrono::milliseconds(1))) return;
  }
  watched_.push_back({stop_fd, POLLIN, 0});
  const size_t ports = setup_.port_count;
  while (watched_.back().revents == 0) {
    fabric_.region.header().kernel_path_rounds.add(1);
    rte_timer_manage();  // ena's watchdog runs only here, on the lcore that started the port
    watch_devices();
    bool busy = write_tun();
    if ((watched_[ports].revents & POLLIN) != 0 || tun_reader_.holds_packets()) busy |= read_tun();
    for (size_t port = 0; port < ports; ++port) {
      busy |= write_twin(port);
      if ((watched_[port].revents & POLLIN) != 0) read_twin(port);
    }
    for (size_t i = 0; i < sockets_.size(); ++i) {
      if (watched_[ports + 2 + i].revents != 0) is_short_of_room_ |= !sockets_.read(i);
    }
    wait(busy);
  }
}

// One that was deleted is left out for a while, until axled has put a new one behind its descriptor.
void KernelPath::watch_devices() {
  const Nanoseconds now = steady_time();
  if (now < next_watch_) return;
  next_watch_ = now + kLongestSleep;
  for (size_t port = 0; port < setup_.port_count; ++port) watched_[port].fd = setup_.ports[port].twin_fd;
  watched_[setup_.port_count].fd = setup_.tun_fd;
}

void KernelPath::wait(bool busy) {
  // What cannot be taken yet waits in the kernel's own queue.
  if (std::exchange(is_short_of_room_, false) && !busy)
    std::this_thread::sleep_for(std::chrono::microseconds(100));

  Doorbell& doorbell = fabric_.kernel_doorbell;
  busy |= tun_reader_.holds_packets();
  if (!busy) {
    doorbell.arm();
    busy =
        !fabric_.to_tun.empty() || std::any_of(fabric_.ports.begin(), fabric_.ports.end(),
                                               [](const FabricPort& port) { return !port.to_twin.empty(); });
  }
  poll(watched_.data(), watched_.size(), busy ? 0 : static_cast<int>(kLongestSleep.count()));
  doorbell.disarm();
  if (watched_[setup_.port_count + 1].revents != 0) doorbell.event().clear();
  for (pollfd& device : std::span(watched_).first(setup_.port_count + 1)) {
    if (device.revents == POLLERR) device.fd = -1;  // deleted under us, so poll would never sleep again
  }
}

bool KernelPath::write_tun() {
  std::array<rte_mbuf*, kMaxBurst> mbufs;
  const size_t count = fabric_.to_tun.pop(mbufs);
  for (size_t i = 0; i < count; ++i) {
    burst_[i].data = bytes_of(mbufs[i]).data();
    burst_[i].size = mbufs[i]->data_len;
  }
  tun_writer_.write({burst_.begin(), count});
  rte_pktmbuf_free_bulk(mbufs.data(), static_cast<unsigned>(count));
  return count != 0;
}

bool KernelPath::write_twin(size_t port) {
  std::array<rte_mbuf*, kMaxBurst> mbufs;
  const size_t count = fabric_.ports[port].to_twin.pop(mbufs);
  for (rte_mbuf* mbuf : std::span(mbufs).first(count)) {
    const Bytes frame = frame::remove_vlan_tag(bytes_of(mbuf));
    const bool written = write(setup_.ports[port].twin_fd, frame.data(), frame.size()) >= 0;
    counters_.add(written ? Counter::kTwinTxPackets : Counter::kDropPortTwin);
    rte_pktmbuf_free(mbuf);
  }
  return count != 0;
}

bool KernelPath::read_tun() {
  if (fabric_.from_tun.room() < kMaxBurst) {
    is_short_of_room_ = true;
    return false;
  }
  const bool has_more = tun_reader_.read(burst_);
  std::array<rte_mbuf*, kMaxBurst> mbufs;
  size_t count = 0;
  for (const Packet& lent : burst_) {
    Packet own{};
    if (!allocate_packet(fabric_.pool(), own)) {
      counters_.add(Counter::kTunRxPackets);
      counters_.add(Counter::kTunRxBytes, lent.size);
      count_send_failure(counters_, Origin::kTun, Counter::kSendFailedQueueFull);
      continue;
    }
    rte_mbuf* mbuf = mbufs[count++] = mbuf_of(own);
    // One that is cut off is still seen to be oversized.
    const size_t size = std::min<size_t>(lent.size, buffer_end(mbuf) - own.data - wire::kTagSize);
    std::copy_n(lent.data, size, own.data);
    set_bytes(mbuf, {own.data, size});
  }
  burst_.clear();
  fabric_.from_tun.push({mbufs.data(), count});  // nobody else fills this ring
  return has_more;
}

void KernelPath::read_twin(size_t port) {
  FabricPort& out = fabric_.ports[port];
  for (size_t i = 0; i < kMaxBurst; ++i) {
    rte_mbuf* mbuf = read_packet(setup_.ports[port].twin_fd, out.port.pool());
    if (mbuf == nullptr) return;
    counters_.add(Counter::kTwinRxPackets);
    const bool fits = mbuf->data_len <= out.port.report().mtu + frame::kEthernetSize;
    set_bytes(mbuf, frame::insert_vlan_tag(bytes_of(mbuf), out.station.vlan));
    const Outgoing frame{mbuf, Outgoing::Kind::kFromTwin, {}, 0};
    if (!fits || out.to_wire.push({&frame, 1}) == 0) {
      count_unsent(counters_, frame);
      rte_pktmbuf_free(mbuf);
    }
  }
}

rte_mbuf* KernelPath::read_packet(int fd, rte_mempool* pool) {
  Packet packet{};
  if (!allocate_packet(pool, packet)) {
    is_short_of_room_ = true;
    return nullptr;
  }
  rte_mbuf* mbuf = mbuf_of(packet);
  const auto room = static_cast<size_t>(buffer_end(mbuf) - packet.data) - wire::kTagSize;
  const ssize_t size = read(fd, packet.data, room);
  if (size < 0) {
    rte_pktmbuf_free(mbuf);
    return nullptr;
  }
  set_bytes(mbuf, {packet.data, std::min<size_t>(size, room)});
  return mbuf;
}

}  // namespace axle
