#include "tun/udp_receiver.h"

#include <utility>

#include "core/address_scope.h"
#include "core/ip_layout.h"

namespace axle {
namespace {

// The first datagram's text is aligned, and areas start at different places in a page.
constexpr size_t kAreaOffset = kCacheLine - wire::kHeaderSize;
constexpr size_t kAreaSize = 65'536 + 3 * kCacheLine;

}  // namespace

UdpReceiver::UdpReceiver(Pipeline& pipeline, BufferPool& pool, uint8_t steered_to)
    : pipeline_(pipeline),
      pool_(pool),
      steered_to_(steered_to),
      areas_(Mapping::anonymous(kSlots * kAreaSize)) {
  for (size_t i = 0; i < kSlots; ++i) slots_[i].area = areas_.bytes().data() + i * kAreaSize + kAreaOffset;
}

bool UdpReceiver::receive(ListenSocket& socket) {
  size_t datagrams = 0;
  size_t bytes = 0;
  bool is_drained = false;
  while (!is_drained && datagrams < kMaxBurst && arm()) {
    unarmed_ = std::max(recvmmsg(socket.fd.get(), headers_.data(), kSlots, 0, nullptr), 0);
    is_drained = unarmed_ < kSlots;
    for (size_t i = 0; i < unarmed_; ++i) {
      bytes += headers_[i].msg_len;
      datagrams += take(i, socket.port);
    }
    if (is_lending_) flush();
  }

  socket.is_backed_up = false;
  // The socket cannot have been full unless it held many datagrams, or huge ones.
  if (!is_drained || bytes > 2 * kLargestPacket) {
    const ReceiveBuffer buffer = ReceiveBuffer::of(socket.fd.get());
    pipeline_.counters().add(Counter::kDropUdpSocketFull,
                             buffer.drops - std::exchange(socket.drops, buffer.drops));
    socket.is_backed_up = buffer.is_half_full;
  }
  flush();
  return !is_drained;
}

// Slots stay armed between calls, so an empty or short read costs no set-up.
bool UdpReceiver::arm() {
  for (; unarmed_ > 0; --unarmed_) {
    Slot& slot = slots_[unarmed_ - 1];
    if (slot.buffer.buffer == nullptr) {
      if (!pool_.allocate(slot.buffer)) return false;
      slot.buffer.data -= wire::kHeaderSize;
    }
    const size_t room = pool_.inner_room();
    slot.parts = {{{slot.buffer.data, room}, {slot.area + room, kLargestPacket - room}}};
    msghdr& header = headers_[unarmed_ - 1].msg_hdr;
    header.msg_name = &slot.remote;
    header.msg_namelen = sizeof slot.remote;
    header.msg_iov = slot.parts.data();
    header.msg_iovlen = slot.parts.size();
    header.msg_control = &slot.control;
    header.msg_controllen = sizeof slot.control;
  }
  return true;
}

// Returns how many datagrams the message had.
size_t UdpReceiver::take(size_t index, uint16_t port) {
  Slot& slot = slots_[index];
  const size_t size = headers_[index].msg_len;
  const Arrival arrival = Arrival::of(headers_[index].msg_hdr);
  Packet packet = slot.buffer;
  packet.steered_to = steered_to_;
  packet.path = {arrival.remote, {arrival.local_address, port}};
  const auto add = [&](size_t datagram_size) {
    if (burst_.full()) flush();
    packet.size = static_cast<uint16_t>(datagram_size);
    burst_.append() = packet;
  };

  const size_t step = arrival.datagram_size != 0 ? arrival.datagram_size : size;
  if (is_ipv6_link_local(arrival.remote.address)) [[unlikely]]
    return refuse(size <= step ? 1 : (size + step - 1) / step, size);
  if (size <= step && size <= slot.parts[0].iov_len) {
    slot.buffer.buffer = nullptr;
    add(size);
    return 1;
  }

  std::memcpy(slot.area, slot.buffer.data, std::min(size, slot.parts[0].iov_len));
  const size_t count = (size + step - 1) / step;
  // A batch that stays in one burst also leaves as one.
  if (burst_.size() + count > kMaxBurst) flush();
  packet.buffer = nullptr;
  for (size_t offset = 0; offset < size; offset += step) {
    packet.data = slot.area + offset;
    add(std::min(step, size - offset));
  }
  is_lending_ = true;
  if (count > 1) pipeline_.counters().add(Counter::kOffloadUdpRx, count);
  return count;
}

// Their source must not become an endpoint, since an answer could leave on any interface.
size_t UdpReceiver::refuse(size_t datagrams, size_t bytes) {
  using enum Counter;
  for (const Counter counter : {kUdpRxPackets, kDropUdpAuthOrInvalid, kRejectedMalformed})
    pipeline_.counters().add(counter, datagrams);
  pipeline_.counters().add(kUdpRxBytes, bytes);
  return datagrams;
}

void UdpReceiver::flush() {
  if (!burst_.empty()) pipeline_.from_network(burst_);
  is_lending_ = false;
}

}  // namespace axle
