#include "tun/socket_worker.h"

#include <bit>

#include "os/clock.h"

namespace axle {
namespace {

// Those that wait for recvmmsg, for a scan or for other workers, and a burst in the pipeline, with some to
// spare.
size_t buffers_for(size_t workers) {
  return ScanQueue::kCapacity + 4 * kMaxBurst + 2 * size_t{Handoff::kRingSize} * (workers - 1);
}

}  // namespace

SocketWorker::SocketWorker(Region region, Crew& crew, Setup setup)
    : crew_(crew),
      setup_(std::move(setup)),
      pool_(buffers_for(crew.doorbells.size()), region.settings().max_plaintext_size()),
      pipeline_(region, setup_.index, crew.handoff, *this, setup_.cipher),
      receiver_(pipeline_, pool_, static_cast<uint8_t>(setup_.index)),
      sender_(pipeline_.counters(), region.header().offloads.has(Offload::kUdpGso),
              [this](const Packet& datagram, Counter cause) { pipeline_.note_unsent(datagram, cause); }),
      tun_reader_(setup_.tun, region.header().offloads, pipeline_.counters(),
                  region.settings().has_tap ? 1 : 0),
      tun_writer_(setup_.tun, region.header().offloads, pipeline_.counters()) {
  if (std::ranges::any_of(region.settings().shared_addresses, &IpAddress::is_set)) sender_.keep_to_sources();
  for (const ListenSocket& socket : setup_.sockets) watched_.push_back({socket.fd.get(), POLLIN, 0});
  watched_.push_back({setup_.reads_tun ? setup_.tun : -1, POLLIN, 0});
  watched_.push_back({crew.doorbells[setup_.index].event().get(), POLLIN, 0});
}

void SocketWorker::run() {
  while (!crew_.stopping) {
    if (watched_.back().revents != 0) crew_.doorbells[setup_.index].event().clear();
    pipeline_.begin_round();
    bool busy = false;
    for (size_t i = 0; i < setup_.sockets.size(); ++i) {
      if (watched_[i].revents != 0) busy |= receiver_.receive(setup_.sockets[i]);
    }
    busy |= serve_tun();
    busy |= pipeline_.do_chores();
    wake(pipeline_.take_handed_to());
    if (!crew_.stopping) wait(busy);
  }
  pipeline_.pause();
}

bool SocketWorker::serve_tun() {
  pollfd& tun = watched_[setup_.sockets.size()];
  if ((tun.revents & POLLIN) != 0 || tun_reader_.holds_packets()) {
    const bool has_more = tun_reader_.read(from_tun_);
    pipeline_.from_tun(from_tun_);
    return has_more;
  }
  const Nanoseconds now = pipeline_.round_time().steady;
  if (tun.revents != 0) {
    tun.fd = -1;  // deleted under us, so poll would never sleep again
    tun_retry_at_ = now + std::chrono::seconds(1);
    crew_.tun_alarm.signal();
  } else if (tun_retry_at_ && (crew_.wakes != wakes_at_retry_ || now >= *tun_retry_at_)) {
    tun.fd = setup_.tun;
    tun_retry_at_.reset();
    wakes_at_retry_ = crew_.wakes;
  }
  return false;
}

void SocketWorker::wait(bool busy) {
  Doorbell& doorbell = crew_.doorbells[setup_.index];
  if (!busy) doorbell.arm();
  timespec timeout{};
  const timespec* limit = &timeout;
  if (!busy && !crew_.handoff.holds_packets_for(setup_.index)) {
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
  if (!busy) doorbell.disarm();
}

void SocketWorker::send(std::span<Packet> datagrams) {
  for (const ListenSocket& socket : setup_.sockets) {
    std::array<const Packet*, kMaxBurst> group;
    size_t count = 0;
    for (const Packet& datagram : datagrams) {
      if (datagram.path.local.port == socket.port) group[count++] = &datagram;
    }
    if (count != 0) sender_.send(socket.fd.get(), {group.data(), count});
  }
  release(datagrams);
}

void SocketWorker::deliver(std::span<Packet> packets) {
  if (!tun_writer_.write(packets)) crew_.tun_alarm.signal();
  release(packets);
}

void SocketWorker::release(std::span<Packet> packets) {
  for (const Packet& packet : packets) pool_.release(packet);
}

// A lone peer takes nobody's share.
bool SocketWorker::is_delivery_congested() const {
  return setup_.has_several_peers && std::ranges::any_of(setup_.sockets, &ListenSocket::is_backed_up);
}

void SocketWorker::keep(std::span<Packet* const> packets) {
  for (Packet* packet : packets) {
    const ConstBytes lent = packet->bytes();
    if (lent.size() <= pool_.inner_room() && pool_.allocate(*packet)) std::ranges::copy(lent, packet->data);
  }
}

void SocketWorker::wake(uint64_t workers) {
  for (; workers != 0; workers &= workers - 1) crew_.doorbells[std::countr_zero(workers)].ring();
}

Instant SocketWorker::now() {
  return current_instant();
}

}  // namespace axle
