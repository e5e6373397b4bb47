// Polices the frames on a port's way to its twin. Linux would answer every ARP request and ping of a flood,
// and add a neighbour for each sender.
#pragma once

#include <array>
#include <optional>

#include "core/lpm/trie.h"
#include "core/region/region.h"
#include "core/token_bucket.h"
#include "dataplane/frame.h"

namespace axle {

// Who gets the last room in the twin's ring, from the least urgent up.
enum class Urgency : uint8_t { kOrdinary, kTcp, kNextHop };

class TwinGuard {
 public:
  // Linux frees a neighbour that is five seconds old when it needs the room, so with these two its default
  // table of 1,024 cannot fill.
  static constexpr Allowance kStrangersRequests{50, 250};
  static constexpr Allowance kPings{100, 100};
  // A busy LAN is full of these. Linux answers only those for an address that was added to the twin by hand.
  static constexpr Allowance kRequestsForOthers{200, 200};
  // These draw no answer and add no neighbour.
  static constexpr Allowance kStrangersReplies{1000, 1000};
  static constexpr Allowance kEachNextHop{10, 20};
  static constexpr Allowance kNextHopsRequests{200, 1000};

  // Its ARP then has allowances that strangers cannot use up.
  void note_next_hop(Ipv4Address address) { hop_at(address).address = address; }

  // Of a frame that frame::parse() gave to the kernel. Returns nothing if it is over its rate.
  std::optional<Urgency> admit(const frame::Station& station, ConstBytes bytes, Nanoseconds now) {
    const bool is_tagged = load_be<uint16_t>(&bytes[frame::kTypeOffset]) == frame::kTypeVlan;
    const ConstBytes packet = bytes.subspan(frame::kEthernetSize + (is_tagged ? frame::kVlanSize : 0));
    switch (load_be<uint16_t>(packet.data() - 2)) {
      case kTypeArp:
        return admit_arp(station, packet, now);
      case frame::kTypeIpv4:
        return admit_ipv4(packet, now);
      case kTypeIpv6:
        return admit_ipv6(packet, now);
      default:
        return Urgency::kOrdinary;
    }
  }

 private:
  static constexpr uint16_t kTypeArp = 0x0806;
  static constexpr uint16_t kTypeIpv6 = 0x86dd;
  static constexpr uint8_t kProtocolTcp = 6;

  struct Hop {
    Ipv4Address address;
    TokenBucket requests;
    TokenBucket replies;
  };

  static std::optional<Urgency> within(TokenBucket& bucket, Allowance allowance, Nanoseconds now) {
    return bucket.take(1, allowance, now) ? std::optional(Urgency::kOrdinary) : std::nullopt;
  }

  std::optional<Urgency> admit_arp(const frame::Station& station, ConstBytes arp, Nanoseconds now) {
    if (arp.size() < 28) return within(replies_, kStrangersReplies, now);
    const Ipv4Address sender{load_be<uint32_t>(&arp[14])};
    const Ipv4Address target{load_be<uint32_t>(&arp[24])};
    const bool is_request = load_be<uint16_t>(&arp[6]) == 1;
    Hop& hop = hop_at(sender);
    const bool is_next_hop = hop.address == sender && sender != Ipv4Address{};

    if (is_request && std::ranges::count(station.addresses, target) != 0) {
      if (is_next_hop && hop.requests.take(1, kEachNextHop, now) &&
          hops_requests_.take(1, kNextHopsRequests, now))
        return Urgency::kNextHop;
      return within(requests_, kStrangersRequests, now);
    }
    // A station announces a new MAC address by asking for itself.
    if (is_next_hop && (!is_request || sender == target) && hop.replies.take(1, kEachNextHop, now))
      return Urgency::kNextHop;
    return is_request ? within(requests_for_others_, kRequestsForOthers, now)
                      : within(replies_, kStrangersReplies, now);
  }

  std::optional<Urgency> admit_ipv4(ConstBytes packet, Nanoseconds now) {
    constexpr uint8_t kProtocolIcmp = 1, kEcho = 8, kTimestamp = 13;
    if (packet.size() < frame::kIpv4Size) return Urgency::kOrdinary;
    if (packet[9] == kProtocolTcp) return Urgency::kTcp;
    // Without its first fragment a ping is never answered.
    const size_t type = (packet[0] & 15) * size_t{4};
    const bool is_ping = packet[9] == kProtocolIcmp && (load_be<uint16_t>(&packet[6]) & 0x1fff) == 0 &&
                         type < packet.size() && (packet[type] == kEcho || packet[type] == kTimestamp);
    return is_ping ? within(pings_, kPings, now) : Urgency::kOrdinary;
  }

  // A twin has a link-local address, if no other.
  std::optional<Urgency> admit_ipv6(ConstBytes packet, Nanoseconds now) {
    constexpr size_t kHeaderSize = 40;
    constexpr uint8_t kProtocolIcmp = 58, kEcho = 128, kSolicitation = 135;
    if (packet.size() <= kHeaderSize) return Urgency::kOrdinary;
    if (packet[6] == kProtocolTcp) return Urgency::kTcp;
    if (packet[6] != kProtocolIcmp) return Urgency::kOrdinary;
    if (packet[kHeaderSize] == kSolicitation) return within(solicitations_, kStrangersRequests, now);
    return packet[kHeaderSize] == kEcho ? within(pings_, kPings, now) : Urgency::kOrdinary;
  }

  // Hops on one subnet of up to 1,024 addresses never share an entry.
  Hop& hop_at(Ipv4Address address) {
    return hops_[(address.value ^ address.value >> 10 ^ address.value >> 20) % hops_.size()];
  }

  std::array<Hop, 1024> hops_{};
  TokenBucket hops_requests_;
  TokenBucket requests_;
  TokenBucket requests_for_others_;
  TokenBucket replies_;
  TokenBucket solicitations_;
  TokenBucket pings_;
};

// Tells each port's guard of the default gateway, and of the next hops of some more peers from `cursor` on.
inline void survey_next_hops(Region region, const Generation& generation, uint32_t& cursor,
                             std::span<TwinGuard> guards) {
  std::array<uint32_t, kMaxBurst> addresses;
  size_t count = 0;
  if (cursor >= generation.links.id_limit) cursor = 0;
  generation.links.visit(region.tables(), cursor, kMaxBurst - 1, [&](PeerId peer) {
    const Link& link = generation.links.find(region.tables(), peer);
    const Endpoint learned = region.session(link).path.read_or_unset().remote;
    addresses[count++] = (learned.is_set() ? learned : link.endpoint).address.v4().value;
  });
  addresses[count++] = 0;  // which only a default route matches

  std::array<Offset, kMaxBurst> slots;
  trie::lookup(region.tables(), generation.underlay, std::span<const uint32_t>(addresses.data(), count),
               slots.data());
  for (size_t i = 0; i < count; ++i) {
    if (slots[i] == trie::kNoMatch) continue;
    const NextHop& hop = region.tables().at<NextHopSlot>(slots[i]).hop;
    guards[hop.port].note_next_hop(hop.via != Ipv4Address{} ? hop.via : Ipv4Address{addresses[i]});
  }
}

}  // namespace axle
