// How the control process has the workers copy packets for `axle trace` and `axle capture`.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>
#include <optional>

#include "core/address.h"
#include "core/capacity.h"
#include "core/tally.h"
#include "core/wire.h"

namespace axle {

enum class TapMode : uint8_t {
  kTrace,  // the end of every packet and datagram
  kInner,  // the same, for inner packets alone
  kOuter,  // datagrams as they are on the wire
};

// Addresses, protocol and port are those of the inner packet if there is one, and else of the datagram. Zero
// or none matches anything.
struct TapFilter {
  TapMode mode = TapMode::kTrace;
  bool only_drops = false;
  PeerId peer{};
  std::optional<IpPrefix> source{};
  std::optional<IpPrefix> destination{};
  std::optional<IpPrefix> host{};  // either of the two
  uint8_t protocol = 0;
  uint16_t port = 0;             // at either end
  uint16_t most_bytes = 0xffff;  // to copy of each

  bool operator==(const TapFilter&) const = default;
};

// A queue of bytes from one worker to the control process. Its memory is in the region's tap zone, and its
// size a power of two. A record that does not fit is lost, so the worker never waits.
class alignas(kCacheLine) TapRing {
 public:
  void push(Bytes memory, ConstBytes record, ConstBytes packet) {
    uint32_t head = head_.load(std::memory_order_relaxed);
    if (memory.size() - (head - tail_.load(std::memory_order_acquire)) < record.size() + packet.size())
      return lost_.add(1);
    for (const ConstBytes part : {record, packet}) {
      const size_t place = head & (memory.size() - 1);
      const size_t before_end = std::min(part.size(), memory.size() - place);
      std::copy_n(part.data(), before_end, memory.data() + place);
      std::copy_n(part.data() + before_end, part.size() - before_end, memory.data());
      head += static_cast<uint32_t>(part.size());
    }
    head_.store(head, std::memory_order_release);
  }

  // The rest is for the reader. What is waiting ends with a whole record.
  uint32_t waiting() const {
    return head_.load(std::memory_order_acquire) - tail_.load(std::memory_order_relaxed);
  }
  // The next bytes, as far as they lie in one piece.
  ConstBytes peek(ConstBytes memory, uint32_t most) const {
    const ConstBytes rest = memory.subspan(tail_.load(std::memory_order_relaxed) & (memory.size() - 1));
    return rest.first(std::min<size_t>(most, rest.size()));
  }
  void take(size_t count) { tail_.fetch_add(static_cast<uint32_t>(count), std::memory_order_release); }
  uint64_t lost() const { return lost_.get(); }

 private:
  std::atomic<uint32_t> head_;
  Tally lost_;
  alignas(kCacheLine) std::atomic<uint32_t> tail_;
};

struct alignas(kCacheLine) TapBlock {
  // The tap is on until this second of the steady clock. The control process keeps moving it, so that a tap
  // does not outlast it. The next two change only after it was set to 0 and all workers passed a generation.
  std::atomic<uint32_t> ends_at;
  uint32_t ring_size;
  TapFilter filter;
  std::array<TapRing, kMaxWorkers> rings;
};

}  // namespace axle
