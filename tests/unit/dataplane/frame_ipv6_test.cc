#include "dataplane/frame_ipv6.h"

#include <gmock/gmock.h>

#include <random>
#include <vector>

namespace axle::frame {
namespace {

class Ipv6Frames : public testing::Test {
 protected:
  using Octets = std::vector<uint8_t>;

  // From [2001:db8:7::7]:12345 to [2001:db8::1]:18020.
  static Octets datagram_packet() {
    // clang-format off
    return {0x60, 0, 0, 0,  0, 12, 17, 64,
            0x20, 1, 0xd, 0xb8, 0, 7, 0, 0, 0, 0, 0, 0, 0, 0, 0, 7,
            0x20, 1, 0xd, 0xb8, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1,
            0x30, 0x39, 0x46, 0x64,  0, 12, 0x5f, 0xda,
            'a', 'x', 'l', 'e'};
    // clang-format on
  }

  static Octets with_bytes(size_t offset, const Octets& bytes, Octets packet = datagram_packet()) {
    std::ranges::copy(bytes, &packet[offset]);
    return packet;
  }

  // Puts a header first. Its first byte is filled in.
  static Octets behind(uint8_t kind, Octets header, Octets packet = datagram_packet()) {
    header[0] = std::exchange(packet[ipv6::kNextHeader], kind);
    packet.insert(packet.begin() + ipv6::kSize, header.begin(), header.end());
    store_be(&packet[ipv6::kLength], static_cast<uint16_t>(packet.size() - ipv6::kSize));
    return packet;
  }

  // RFC 8200, 8.1, a byte at a time, of a packet without extension headers. 0 if its checksum is right.
  static uint16_t naive_sum(ConstBytes packet) {
    auto sum = static_cast<uint32_t>(packet[ipv6::kNextHeader] + packet.size() - ipv6::kSize);
    for (size_t i = ipv6::kSource; i < packet.size(); ++i) sum += i % 2 == 0 ? packet[i] << 8 : packet[i];
    while (sum > 0xffff) sum = (sum & 0xffff) + (sum >> 16);
    return static_cast<uint16_t>(~sum);
  }

  // From a router to the source of `quoted`.
  static Octets too_big(const Octets& quoted, uint8_t type = 2) {
    Octets packet = with_bytes(ipv6::kDestination, {&quoted[ipv6::kSource], &quoted[ipv6::kDestination]});
    packet.resize(ipv6::kSize + 8);
    packet = with_bytes(ipv6::kSize, {type, 0, 0, 0, 0, 0, 5, 0x78}, packet);
    packet.insert(packet.end(), quoted.begin(), quoted.end());
    packet[ipv6::kNextHeader] = ipv6::kIcmp;
    store_be(&packet[ipv6::kLength], static_cast<uint16_t>(packet.size() - ipv6::kSize));
    store_be(&packet[ipv6::kSize + 2], naive_sum(packet));
    return packet;
  }

  // As the engine does it.
  Kind kind_of(Octets packet) {
    held = std::move(packet);
    datagram = {};
    Kind kind = parse_ipv6(hub, held, payload);
    if (kind == Kind::kTunnel) kind = parse_udp(hub, payload, datagram, path);
    return kind == Kind::kTunnel && !has_valid_udp_checksum(payload) ? Kind::kMalformed : kind;
  }

  const Octets padding{0, 0, 1, 4, 0, 0, 0, 0};
  IpAddress own = *IpAddress::parse("2001:db8::1");
  uint16_t port = 18020;
  Station hub{{}, 0, {}, {&port, 1}, false, {&own, 1}};
  Octets held;
  WidePayload payload;
  Bytes datagram;
  Path path;
};

TEST_F(Ipv6Frames, FindsTheDatagramAndItsPathAndWritesThemBack) {
  Octets padded = datagram_packet();
  ASSERT_EQ(naive_sum(padded), 0);
  padded.resize(70, 0xee);
  ASSERT_EQ(kind_of(padded), Kind::kTunnel);
  EXPECT_THAT(datagram, testing::ElementsAre('a', 'x', 'l', 'e'));
  EXPECT_EQ(to_string(path.remote), "[2001:db8:7::7]:12345");
  EXPECT_EQ(to_string(path.local), "[2001:db8::1]:18020");

  std::fill(held.data(), datagram.data(), 0xee);
  payload.bytes = prepend_udp(datagram, {path.local, path.remote});
  write_udp_checksum(payload);
  EXPECT_THAT(datagram_packet(), testing::ElementsAreArray(prepend_ipv6(payload)));
}

TEST_F(Ipv6Frames, SortsByEachField) {
  const Octets mapped{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff, 192, 0, 2, 7};
  const auto from = [](const Octets& source) {
    Octets packet = with_bytes(ipv6::kSource, source, with_bytes(46, {0, 0}));
    store_be(&packet[46], naive_sum(packet));
    return packet;
  };
  Octets endless = datagram_packet();
  for (int i = 0; i < 7; ++i) endless = behind(60, padding, endless);
  const std::vector<std::tuple<const char*, Octets, Kind>> cases{
      {"version 4", with_bytes(0, {0x45}), Kind::kMalformed},
      {"a class and a label", with_bytes(0, {0x6b, 0x81, 2, 3}), Kind::kTunnel},
      {"TCP", with_bytes(6, {6}), Kind::kKernel},
      {"to another address", with_bytes(39, {2}), Kind::kKernel},
      {"to another port, unchecked", with_bytes(42, {0, 53}), Kind::kKernel},
      {"no room for UDP", with_bytes(5, {7}), Kind::kMalformed},
      {"UDP past the end", with_bytes(45, {13}), Kind::kMalformed},
      {"no checksum", with_bytes(46, {0, 0}), Kind::kMalformed},
      {"a changed payload", with_bytes(50, {'i'}), Kind::kMalformed},
      {"a changed source", with_bytes(23, {8}), Kind::kMalformed},
      {"a checksum left to the NIC", with_bytes(46, {0x5b, 0x9e}), Kind::kTunnel},
      {"that and a changed source", with_bytes(23, {8}, with_bytes(46, {0x5b, 0x9e})), Kind::kMalformed},
      {"from a unique local address", from({0xfd}), Kind::kTunnel},
      {"from no address", from(Octets(16)), Kind::kMalformed},
      {"from a link-local address", from({0xfe, 0x80}), Kind::kMalformed},
      {"from multicast", from({0xff}), Kind::kMalformed},
      {"from a mapped address", from(mapped), Kind::kMalformed},
      {"options", behind(0, padding, behind(60, padding)), Kind::kTunnel},
      {"an option to skip", behind(60, {0, 0, 0x1e, 2, 9, 9, 0, 0}), Kind::kTunnel},
      {"an option to refuse", behind(60, {0, 0, 0x5e, 2, 9, 9, 0, 0}), Kind::kKernel},
      {"an option past its header", behind(60, {0, 0, 1, 5, 0, 0, 0, 0}), Kind::kKernel},
      {"a header past the packet", behind(60, {0, 2, 1, 4, 0, 0, 0, 0}), Kind::kMalformed},
      {"hop-by-hop in second place", behind(60, padding, behind(0, padding)), Kind::kMalformed},
      {"a route that ends here", behind(43, {0, 0, 4, 0, 0, 0, 0, 0}), Kind::kTunnel},
      {"a route that goes on", behind(43, {0, 0, 4, 1, 0, 0, 0, 0}), Kind::kKernel},
      {"a lone fragment", behind(44, {0, 0, 0, 0, 1, 2, 3, 4}), Kind::kTunnel},
      {"two fragment headers", behind(44, Octets(8), behind(44, Octets(8))), Kind::kMalformed},
      {"options within fragments", behind(44, {0, 0, 0, 1, 1, 2, 3, 4}, behind(60, padding)), Kind::kKernel},
      {"too many headers", endless, Kind::kMalformed},
  };
  for (const auto& [what, packet, kind] : cases) EXPECT_EQ(kind_of(packet), kind) << what;

  hub.is_shared = true;
  EXPECT_EQ(kind_of(with_bytes(ipv6::kDestination, mapped)), Kind::kMalformed);
}

TEST_F(Ipv6Frames, EveryTruncationIsMalformed) {
  const Octets whole = behind(0, padding, behind(44, Octets(8)));
  for (size_t size = 0; size < whole.size(); ++size) {
    Octets start(whole.data(), whole.data() + size);
    EXPECT_EQ(kind_of(start), Kind::kMalformed) << size;
    if (size < ipv6::kSize) continue;
    start[ipv6::kLength + 1] = static_cast<uint8_t>(size - ipv6::kSize);
    EXPECT_EQ(kind_of(start), Kind::kMalformed) << size;
  }
}

TEST_F(Ipv6Frames, RandomDatagramsHaveTheRightChecksumAndFragmentsParseBack) {
  std::mt19937 generator(1);
  const auto random = [&] { return static_cast<uint32_t>(generator()); };
  Octets buffer(kMaxHeadersSize + 100);
  for (int round = 0; round < 20'000; ++round) {
    std::ranges::generate(buffer, random);
    Ipv6Bytes source = load<Ipv6Bytes>(buffer.data());
    source[0] = 0x20;
    WidePayload sent{
        prepend_udp(Bytes(buffer).subspan(kMaxHeadersSize, random() % 100), {{{}, port}, {{}, 9}}),
        IpAddress(source), own};
    write_udp_checksum(sent);
    const Bytes whole = prepend_ipv6(sent);
    ASSERT_EQ(naive_sum(whole), 0);
    ASSERT_EQ(kind_of({whole.begin(), whole.end()}), Kind::kTunnel);

    sent.id = random();
    sent.offset = static_cast<uint16_t>(random() % 2 * random() * 8);
    sent.more_fragments = sent.offset == 0 || random() % 2 == 0;
    const Bytes piece = prepend_ipv6(sent);
    ASSERT_EQ(kind_of({piece.begin(), piece.end()}), Kind::kFragment);
    const auto fields = [](const WidePayload& of) {
      return std::tuple(of.bytes.size(), of.source, of.id, of.offset, of.more_fragments);
    };
    ASSERT_EQ(fields(payload), fields(sent));
  }
}

TEST_F(Ipv6Frames, AChecksumOfZeroIsSentAsAllOnes) {
  ASSERT_EQ(kind_of(datagram_packet()), Kind::kTunnel);
  held = with_bytes(46, {0, 0, 'a', 'x', 0, 0});
  store_be(&held[50], naive_sum(held));
  payload.bytes = Bytes(held).subspan(ipv6::kSize);
  write_udp_checksum(payload);
  EXPECT_EQ(load<uint16_t>(&held[46]), 0xffff);
  EXPECT_EQ(kind_of(held), Kind::kTunnel);
  EXPECT_EQ(kind_of(with_bytes(46, {0, 0}, held)), Kind::kMalformed);
}

TEST_F(Ipv6Frames, TooBigCountsOnlyIfItQuotesADatagramOfOurs) {
  own = *IpAddress::parse("2001:db8:7::7");
  port = 12345;
  for (const Octets& quoted : {datagram_packet(), behind(44, {0, 0, 0, 1, 1, 2, 3, 4})}) {
    const std::optional<TooBig> report = TooBig::parse(hub, too_big(quoted));
    ASSERT_TRUE(report);
    EXPECT_EQ(to_string(report->remote), "[2001:db8::1]:18020");
    EXPECT_EQ(report->mtu, 1400);
    for (size_t size = ipv6::kSize; size < quoted.size() - 4; ++size)
      EXPECT_FALSE(TooBig::parse(hub, too_big({quoted.data(), quoted.data() + size}))) << size;
  }
  for (const Octets& other :
       {too_big(datagram_packet(), 1), too_big(with_bytes(6, {6})), too_big(with_bytes(41, {0})),
        too_big(with_bytes(23, {8})), too_big(behind(44, {0, 0, 0, 8, 1, 2, 3, 4})),
        with_bytes(47, {0}, too_big(datagram_packet()))})
    EXPECT_FALSE(TooBig::parse(hub, other));
}

}  // namespace
}  // namespace axle::frame
