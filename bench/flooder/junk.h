#pragma once

#include <array>
#include <string_view>
#include <vector>

#include "loadgen/frame_port.h"

namespace axle::flooder {

enum class Junk : uint8_t {
  kNone,
  kRandom,    // from sources that are all different
  kRepeated,  // the same, but each source sends twice
  kAddress,   // from a peer's address
  kEndpoint,  // from its address and port
  kReplay,
  kEpochs,  // a peer's header under an ever newer epoch, so the tag is bad
  kFragments,
  kArp,
  kPing,
  // These two are a peer's own packets, so JunkMaker does not make them.
  kTun,
  kDeadHop,
};
inline constexpr auto kJunkNames =
    std::to_array<std::string_view>({"none", "random", "repeated", "address", "endpoint", "replay", "epochs",
                                     "fragments", "arp", "ping", "tun", "dead"});

class JunkMaker {
 public:
  // `epoch` is that of the datagrams that it will be shown.
  JunkMaker(loadgen::FramePort& port, const Endpoint& hub, Epoch epoch)
      : port_(port), hub_(hub), epoch_(epoch) {}

  // Replays and forged epochs are made of these.
  void capture(ConstBytes datagram, const Endpoint& from) {
    captures_.push_back({{datagram.begin(), datagram.end()}, from});
  }
  // Writes a whole frame. `victim` is the peer whose address is forged.
  void write(Junk kind, rte_mbuf* mbuf, const Endpoint& victim);

  uint64_t random();

 private:
  struct Capture {
    std::vector<uint8_t> datagram;
    Endpoint from;
  };

  void write_random(rte_mbuf* mbuf, const Endpoint& from);
  void write_copy(rte_mbuf* mbuf, Epoch epoch);
  void write_fragment(rte_mbuf* mbuf);
  void write_arp(rte_mbuf* mbuf) const;
  void write_ping(rte_mbuf* mbuf) const;

  loadgen::FramePort& port_;
  Endpoint hub_;
  Epoch epoch_;
  std::vector<Capture> captures_;
  uint64_t count_ = 0;
  uint64_t random_state_ = 1;
};

}  // namespace axle::flooder
