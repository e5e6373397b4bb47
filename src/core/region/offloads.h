#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <string_view>

namespace axle {

enum class Offload : uint8_t {
  kVirtioHeader,
  kChecksum,
  kTso,
  kUso,
  kTcpCoalescing,
  kUdpCoalescing,
  kUdpGso,
  kUdpGro,
};

inline constexpr auto kOffloadNames =
    std::to_array<std::string_view>({"tun_header", "tun_checksum", "tun_tso", "tun_uso", "tun_tcp_coalescing",
                                     "tun_udp_coalescing", "udp_gso", "udp_gro"});

// Which of the kernel's offloads are in use. A worker turns one off if it fails.
class Offloads {
 public:
  bool has(Offload offload) const {
    return is_on_[static_cast<size_t>(offload)].load(std::memory_order_relaxed);
  }
  void set(Offload offload, bool is_on) {
    is_on_[static_cast<size_t>(offload)].store(is_on, std::memory_order_relaxed);
  }

 private:
  std::array<std::atomic<bool>, kOffloadNames.size()> is_on_;
};

}  // namespace axle
