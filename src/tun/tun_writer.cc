#include "tun/tun_writer.h"

#include <sys/uio.h>
#include <unistd.h>

#include <cerrno>

namespace axle {
namespace {

// Memory is short, or the device is down or deleted.
bool is_passing(int error) {
  return error == ENOMEM || error == ENOBUFS || error == EAGAIN || error == EIO || error == EBADFD;
}

}  // namespace

bool TunWriter::write(std::span<const Packet> packets) {
  const Coalescer::Protocols protocols{offloads_.has(Offload::kTcpCoalescing),
                                       offloads_.has(Offload::kUdpCoalescing)};
  bool has_all_offloads = true;
  for (const Coalescer::Train& train : coalescer_.sort(packets, protocols)) {
    if (train.count > 1 && write_train(train)) continue;
    const bool was_refused = train.count > 1 && !is_passing(errno);
    bool takes_them_alone = true;
    coalescer_.for_each(train, [&](const Packet& packet) { takes_them_alone &= write_alone(packet); });
    if (was_refused && takes_them_alone) {
      offloads_.set(train.headers.is_tcp() ? Offload::kTcpCoalescing : Offload::kUdpCoalescing, false);
      has_all_offloads = false;
    }
  }
  return has_all_offloads;
}

bool TunWriter::write_train(const Coalescer::Train& train) {
  std::array<iovec, 1 + kMaxBurst> parts;
  const ConstBytes front = coalescer_.front_of(train);
  parts[0] = {const_cast<uint8_t*>(front.data()), front.size()};
  int count = 1;
  coalescer_.for_each(train, [&](const Packet& packet) {
    parts[count++] = {packet.data + train.headers.end, size_t{packet.size} - train.headers.end};
  });
  if (writev(tun_, parts.data(), count) < 0) return false;
  coalescer_.for_each(train, [&](const Packet& packet) { count_written(packet); });
  counters_.add(Counter::kOffloadTunTx, train.count);
  return true;
}

bool TunWriter::write_alone(const Packet& packet) {
  const size_t header_size = offloads_.has(Offload::kVirtioHeader) ? sizeof(VirtioHeader) : 0;
  std::memset(packet.data - header_size, 0, header_size);
  if (::write(tun_, packet.data - header_size, header_size + packet.size) >= 0) {
    count_written(packet);
    return true;
  }
  count_send_failure(counters_, Origin::kPeer, Counter::kSendFailedRefused);
  return false;
}

void TunWriter::count_written(const Packet& packet) {
  counters_.add(Counter::kTunTxPackets);
  counters_.add(Counter::kTunTxBytes, packet.size);
}

}  // namespace axle
