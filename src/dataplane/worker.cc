#include "dataplane/worker.h"

#include <rte_pause.h>
#include <sys/prctl.h>

#include <thread>

#include "os/clock.h"

namespace axle {
namespace {

using namespace std::chrono_literals;

// Not every port can interrupt us, so an idle worker naps. The naps grow with the silence, which bounds the
// added delay to a fraction of the gap before a packet.
constexpr Nanoseconds kSpinFor = 200us;
constexpr int kSilencePerNap = 16;
constexpr Nanoseconds kLongestNap = 1ms;

}  // namespace

Worker::Worker(Fabric& fabric, unsigned index)
    : fabric_(fabric),
      index_(index),
      pipeline_(fabric.region, index, fabric.handoff, *this, fabric.region.header().setup.cipher),
      ingress_(fabric, index, pipeline_),
      egress_(fabric, index, pipeline_) {}

void Worker::run() {
  prctl(PR_SET_TIMERSLACK, 1000);
  const bool may_sleep = !fabric_.region.header().setup.poll_when_idle;
  Nanoseconds last_busy{};
  while (!fabric_.stopping.load(std::memory_order_relaxed)) {
    pipeline_.begin_round();
    bool busy = egress_.do_chores();
    busy |= ingress_.poll();
    if (index_ == 0) busy |= poll_tun();
    busy |= pipeline_.do_chores();

    if (busy) {
      last_busy = pipeline_.round_time().steady;
    } else {
      rest(may_sleep ? pipeline_.round_time().steady - last_busy : 0s);
    }
  }
  pipeline_.pause();
}

bool Worker::poll_tun() {
  if (fabric_.from_tun.empty()) return false;
  std::array<rte_mbuf*, kMaxBurst> mbufs;
  for (rte_mbuf* mbuf : std::span(mbufs).first(fabric_.from_tun.pop(mbufs))) {
    Packet& packet = from_tun_.append();
    packet.data = bytes_of(mbuf).data();
    packet.size = mbuf->data_len;
    packet.buffer = mbuf;
  }
  pipeline_.from_tun(from_tun_);
  return true;
}

void Worker::rest(Nanoseconds idle_for) {
  if (idle_for < kSpinFor) return rte_pause();
  pipeline_.pause();
  std::this_thread::sleep_for(std::min(idle_for / kSilencePerNap, kLongestNap));
}

void Worker::deliver(std::span<Packet> packets) {
  std::array<rte_mbuf*, kMaxBurst> mbufs;
  for (size_t i = 0; i < packets.size(); ++i) {
    mbufs[i] = mbuf_of(packets[i]);
    set_bytes(mbufs[i], {packets[i].data, packets[i].size});
  }
  const std::span<Packet> refused = packets.subspan(fabric_.to_tun.push({mbufs.data(), packets.size()}));
  for (const Packet& packet : refused) {
    count_send_failure(pipeline_.counters(), packet.origin, Counter::kSendFailedQueueFull);
  }
  release(refused);
  fabric_.kernel_doorbell.ring();
}

bool Worker::is_delivery_congested() const {
  return fabric_.to_tun.room() < 4 * kMaxBurst;
}

void Worker::release(std::span<Packet> packets) {
  for (const Packet& packet : packets) rte_pktmbuf_free(mbuf_of(packet));
}

Instant Worker::now() {
  return current_instant();
}

}  // namespace axle
