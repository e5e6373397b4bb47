// The extension headers of an outer IPv6 packet.
#pragma once

#include <optional>

#include "core/bytes.h"
#include "core/ip_layout.h"

namespace axle {

// Where a packet's extension headers end.
struct HeaderChain {
  static constexpr unsigned kLongest = 6;  // RFC 8200 has a sender use five of these at most

  // `packet` has its fixed header. Empty if a header is cut short or out of place, or there are too many.
  static std::optional<HeaderChain> of(ConstBytes packet);

  uint8_t protocol = 0;  // of what follows. In a later fragment it is only named
  size_t end = 0;
  size_t fragment = 0;  // where that header lies, or 0
  // What that header says.
  uint32_t id = 0;
  uint16_t offset = 0;
  bool more_fragments = false;
  // A route that goes on from here, or an option that must not be skipped.
  bool needs_kernel = false;

 private:
  static bool can_skip_options(ConstBytes header);
};

// An option's two highest bits say what a host that does not know it has to do (RFC 8200, 4.2).
inline bool HeaderChain::can_skip_options(ConstBytes header) {
  constexpr uint8_t kOneByteOfPadding = 0;
  size_t at = 2;
  while (at < header.size()) {
    if (header[at] == kOneByteOfPadding) {
      ++at;
    } else if (header[at] >> 6 != 0 || at + 1 == header.size()) {
      return false;
    } else {
      at += 2 + size_t{header[at + 1]};
    }
  }
  return at == header.size();
}

inline std::optional<HeaderChain> HeaderChain::of(ConstBytes packet) {
  HeaderChain chain{packet[ipv6::kNextHeader], ipv6::kSize};
  for (unsigned count = 0; chain.offset == 0; ++count) {
    const uint8_t kind = chain.protocol;
    if (!ipv6::is_extension(kind)) break;
    const ConstBytes rest = packet.subspan(chain.end);
    if (count == kLongest || rest.size() < 8 || (kind == ipv6::kHopByHop && count != 0) ||
        (kind == ipv6::kFragment && chain.fragment != 0))
      return std::nullopt;
    const size_t size = kind == ipv6::kFragment ? 8 : 8 + 8 * size_t{rest[1]};
    if (size > rest.size()) return std::nullopt;

    if (kind == ipv6::kFragment) {
      chain.fragment = chain.end;
      chain.offset = load_be<uint16_t>(&rest[2]) & 0xfff8;
      chain.more_fragments = (rest[3] & 1) != 0;
      chain.id = load_be<uint32_t>(&rest[4]);
    } else {
      chain.needs_kernel |= kind == ipv6::kRouting ? rest[3] != 0 : !can_skip_options(rest.first(size));
    }
    chain.protocol = rest[0];
    chain.end += size;
  }
  return chain;
}

}  // namespace axle
