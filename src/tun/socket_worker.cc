#include "tun/socket_worker.h"

#include "os/clock.h"
#include "tun/tun_device.h"

namespace axle {
namespace {

// Those that wait for recvmmsg, those that wait for a scan, and a burst in the pipeline, with some to spare.
constexpr size_t kBuffers = ScanQueue::kCapacity + 4 * kMaxBurst;

}  // namespace

SocketWorker::SocketWorker(Region region, int tun, CipherBackend cipher)
    : tun_(tun),
      pool_(kBuffers, region.settings().max_inner_size),
      pipeline_(region, 0, handoff_, *this, cipher),
      sockets_(region.settings().ports(), pool_, pipeline_.counters()) {
  for (size_t i = 0; i < sockets_.size(); ++i) watched_.push_back({sockets_.fd(i), POLLIN, 0});
  watched_.push_back({tun_, POLLIN, 0});
  watched_.push_back({wake_.get(), POLLIN, 0});
  thread_ = std::thread([this] { run(); });
}

SocketWorker::~SocketWorker() {
  stopping_ = true;
  wake();
  thread_.join();
}

void SocketWorker::run() {
  pthread_setname_np(pthread_self(), "axle-worker");
  pollfd& tun = watched_[sockets_.size()];
  while (!stopping_) {
    const bool was_woken = watched_.back().revents != 0;
    if (was_woken) wake_.clear();
    pipeline_.begin_round();
    if (tun_retry_at_ && (was_woken || pipeline_.round_time().steady >= *tun_retry_at_)) {
      tun.fd = tun_;
      tun_retry_at_.reset();
    }
    bool busy = false;
    for (size_t i = 0; i < sockets_.size(); ++i) {
      if (watched_[i].revents == 0) continue;
      busy |= sockets_.receive(i, burst_);
      if (!burst_.empty()) pipeline_.from_network(burst_);
    }
    if ((tun.revents & POLLIN) != 0) {
      busy |= read_tun();
    } else if (tun.revents != 0) {
      tun.fd = -1;  // deleted under us, so poll would never sleep again
      tun_retry_at_ = pipeline_.round_time().steady + std::chrono::seconds(1);
      tun_alarm_.signal();
    }
    busy |= pipeline_.do_chores();
    if (!stopping_) wait(busy);
  }
}

void SocketWorker::wait(bool busy) {
  timespec timeout{};
  const timespec* limit = &timeout;
  if (!busy) {
    std::optional<Nanoseconds> due = pipeline_.next_chore();
    if (tun_retry_at_) due = std::min(due.value_or(*tun_retry_at_), *tun_retry_at_);
    if (due) {
      timeout = to_timespec(std::max(*due - pipeline_.round_time().steady, Nanoseconds(0)));
    } else {
      limit = nullptr;
    }
    pipeline_.pause();
  }
  ppoll(watched_.data(), watched_.size(), limit, nullptr);
}

bool SocketWorker::read_tun() {
  for (Packet packet{}; !burst_.full() && pool_.allocate(packet);) {
    const ssize_t size = read(tun_, packet.data, pool_.inner_room());
    if (size < 0) {
      pool_.release(packet);
      break;
    }
    packet.size = static_cast<uint16_t>(std::min<size_t>(size, pool_.inner_room()));
    burst_.append() = packet;
  }
  const bool more = burst_.full();
  pipeline_.from_tun(burst_);
  return more;
}

void SocketWorker::send(std::span<Packet> datagrams) {
  sockets_.send(datagrams);
  release(datagrams);
}

void SocketWorker::deliver(std::span<Packet> packets) {
  for (const Packet& packet : packets) write_to_tun(tun_, {packet.data, packet.size}, pipeline_.counters());
  release(packets);
}

void SocketWorker::release(std::span<Packet> packets) {
  for (const Packet& packet : packets) pool_.release(packet);
}

Instant SocketWorker::now() {
  return current_instant();
}

}  // namespace axle
