// The blocks of a pcapng file of raw IP and Ethernet, in this machine's byte order.
#pragma once

#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "core/bytes.h"

namespace axle::watch::pcapng {

enum class Direction : uint8_t { kUnknown, kIn, kOut };

enum class LinkType : uint8_t { kEthernet = 1, kRawIp = 101 };

struct Frame {
  uint64_t wall_ns;
  ConstBytes headers;  // that go before `bytes`
  ConstBytes bytes;
  size_t size;  // of `bytes`, before they were cut short
  Direction direction;
  std::string_view comment;
  LinkType link_type = LinkType::kRawIp;
};

// It describes a second interface only once a frame needs it, since libpcap reads no file with two link
// types.
class Writer {
 public:
  Writer(std::string interface, LinkType first);

  void add(const Frame& frame);
  void add_losses(uint64_t wall_ns, uint64_t lost);
  // What was added since the last call.
  std::string take() { return std::exchange(unwritten_, {}); }

 private:
  size_t interface_for(LinkType type);

  std::string interface_;
  std::vector<LinkType> described_;
  std::string unwritten_;
};

}  // namespace axle::watch::pcapng
