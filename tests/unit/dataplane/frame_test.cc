#include "dataplane/frame.h"

#include <gmock/gmock.h>

#include <random>
#include <vector>

namespace axle::frame {
namespace {

using Buffer = std::vector<uint8_t>;

constexpr MacAddress kHubMac{2, 0, 0, 0, 0, 1};
constexpr MacAddress kSpokeMac{2, 0, 0, 0, 0, 2};
constexpr std::array<Ipv4Address, 2> kAddresses{{{0xc000'0209}, {0xc000'0201}}};
constexpr std::array<uint16_t, 2> kPorts{18023, 18020};
constexpr size_t kIp = kEthernetSize;
constexpr size_t kUdp = kIp + kIpv4Size;

// RFC 1071, a byte at a time.
uint16_t checksum(ConstBytes bytes) {
  uint32_t sum = 0;
  for (size_t i = 0; i < bytes.size(); ++i) sum += i % 2 == 0 ? bytes[i] << 8 : bytes[i];
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >> 16);
  return static_cast<uint16_t>(~sum);
}

// clang-format off
Buffer sample() {
  return {
      2, 0, 0, 0, 0, 1,  2, 0, 0, 0, 0, 2,  0x08, 0x00,
      0x45, 0, 0, 32,  0x12, 0x34, 0, 0,  64, 17, 0x7c, 0x5d,  198, 51, 100, 7,  192, 0, 2, 1,
      0x30, 0x39, 0x46, 0x64,  0, 12, 0, 0,
      'a', 'x', 'l', 'e',
  };
}
// clang-format on

void mend_checksum(Buffer& frame) {
  store_be<uint16_t>(&frame[kIp + 10], 0);
  store_be(&frame[kIp + 10], checksum({&frame[kIp], (frame[kIp] & 15) * size_t{4}}));
}

Buffer changed(size_t offset, const Buffer& bytes) {
  Buffer frame = sample();
  std::ranges::copy(bytes, &frame[offset]);
  mend_checksum(frame);
  return frame;
}

Buffer tagged(uint8_t high, uint8_t low) {
  Buffer frame = sample();
  frame.insert(frame.begin() + kTypeOffset, {0x81, 0x00, high, low});
  return frame;
}

class FrameTest : public testing::Test {
 protected:
  Kind kind_of(Buffer frame) {
    held = std::move(frame);
    datagram = {};
    return parse(hub, held, payload, datagram, path);
  }
  std::string text() const { return {datagram.begin(), datagram.end()}; }

  Station hub{kHubMac, 0, kAddresses, kPorts};
  Buffer held;
  IpPayload payload;
  Bytes datagram;
  Path path;
};

TEST_F(FrameTest, FindsTheDatagramAndItsPath) {
  ASSERT_EQ(kind_of(sample()), Kind::kTunnel);
  EXPECT_EQ(text(), "axle");
  EXPECT_EQ(to_string(path.remote), "198.51.100.7:12345");
  EXPECT_EQ(to_string(path.local), "192.0.2.1:18020");
}

TEST_F(FrameTest, LeavesOutPadding) {
  Buffer padded = sample();
  padded.resize(60, 0xee);
  ASSERT_EQ(kind_of(padded), Kind::kTunnel);
  EXPECT_EQ(text(), "axle");
  padded[kUdp + 5] = 13;
  EXPECT_EQ(kind_of(padded), Kind::kMalformed);
  ASSERT_EQ(kind_of(changed(kUdp + 5, {10})), Kind::kTunnel);
  EXPECT_EQ(text(), "ax");
}

TEST_F(FrameTest, SkipsOptionsButChecksThem) {
  Buffer frame = sample();
  frame.insert(frame.begin() + kUdp, 40, 1);
  frame[kIp] = 0x4f;
  frame[kIp + 3] += 40;
  mend_checksum(frame);
  ASSERT_EQ(kind_of(frame), Kind::kTunnel);
  EXPECT_EQ(text(), "axle");
  frame[kUdp + 39] = 0;
  EXPECT_EQ(kind_of(frame), Kind::kMalformed);
}

TEST_F(FrameTest, TakesOnlyItsOwnVlan) {
  EXPECT_EQ(kind_of(tagged(0xa0, 0)), Kind::kTunnel) << "a priority alone";
  EXPECT_EQ(kind_of(tagged(0, 7)), Kind::kForeign);
  hub.vlan = 7;
  EXPECT_EQ(kind_of(sample()), Kind::kForeign);
  EXPECT_EQ(kind_of(tagged(1, 7)), Kind::kForeign);
  EXPECT_EQ(kind_of(tagged(0xa0, 7)), Kind::kTunnel);
  EXPECT_EQ(text(), "axle");
}

TEST_F(FrameTest, SortsByEachField) {
  const struct {
    const char* what;
    size_t offset;
    Buffer bytes;
    Kind kind;
  } cases[] = {
      {"to another station", 5, {9}, Kind::kForeign},
      {"our own frame", 11, {1}, Kind::kForeign},
      {"broadcast ARP", 0, {255, 255, 255, 255, 255, 255, 2, 0, 0, 0, 0, 2, 8, 6}, Kind::kKernel},
      {"IPv6", kTypeOffset, {0x86, 0xdd}, Kind::kIpv6},
      {"TCP", kIp + 9, {6}, Kind::kKernel},
      {"to another address", kIp + 19, {2}, Kind::kKernel},
      {"to another port", kUdp + 2, {0, 53}, Kind::kKernel},
      {"to our other address", kIp + 19, {9}, Kind::kTunnel},
      {"to our other port", kUdp + 3, {0x67}, Kind::kTunnel},
      {"DF", kIp + 6, {0x40}, Kind::kTunnel},
      {"version 5", kIp, {0x55}, Kind::kMalformed},
      {"short header", kIp, {0x44}, Kind::kMalformed},
      {"shorter than its header", kIp + 3, {19}, Kind::kMalformed},
      {"no room for UDP", kIp + 3, {27}, Kind::kMalformed},
      {"UDP length under 8", kUdp + 5, {7}, Kind::kMalformed},
      {"from port 0", kUdp, {0, 0}, Kind::kMalformed},
      {"from network 0", kIp + 12, {0}, Kind::kMalformed},
      {"from loopback", kIp + 12, {127}, Kind::kMalformed},
      {"from multicast", kIp + 12, {224}, Kind::kMalformed},
  };
  for (const auto& [what, offset, bytes, kind] : cases)
    EXPECT_EQ(kind_of(changed(offset, bytes)), kind) << what;
}

TEST_F(FrameTest, EveryTruncationIsMalformed) {
  for (const Buffer& whole : {sample(), tagged(0, 0)}) {
    for (auto end = whole.begin(); end != whole.end(); ++end)
      EXPECT_EQ(kind_of({whole.begin(), end}), Kind::kMalformed) << end - whole.begin();
  }
}

TEST_F(FrameTest, AFragmentIsNeverReadAsUdp) {
  for (const auto& [field, offset, more] :
       {std::tuple(Buffer{0x20, 0}, 0, true), {Buffer{0, 1}, 8, false}, {Buffer{0x7f, 0xff}, 65528, true}}) {
    EXPECT_EQ(kind_of(changed(kIp + 6, field)), Kind::kFragment);
    EXPECT_TRUE(datagram.empty());
    EXPECT_EQ(payload.id, 0x1234);
    EXPECT_EQ(payload.offset, offset);
    EXPECT_EQ(payload.more_fragments, more);
    EXPECT_EQ(payload.bytes.size(), 12U);
  }
}

TEST_F(FrameTest, WritesTheSampleByteForByte) {
  ASSERT_EQ(kind_of(sample()), Kind::kTunnel);
  for (const uint16_t vlan : {uint16_t{0}, uint16_t{0x107}}) {
    Buffer buffer(kMaxHeadersSize + datagram.size(), 0xee);
    std::ranges::copy(datagram, &buffer[kMaxHeadersSize]);
    payload.bytes = prepend_udp(Bytes(buffer).subspan(kMaxHeadersSize), {path.local, path.remote});
    const Bytes frame = prepend_ethernet(prepend_ipv4(payload), {kSpokeMac, vlan, {}, {}}, kHubMac);
    EXPECT_EQ(Buffer(frame.begin(), frame.end()), vlan == 0 ? sample() : tagged(1, 7));
  }
}

TEST_F(FrameTest, RandomHeadersHaveTheRightChecksumAndParseBack) {
  std::mt19937 generator(1);
  const auto random = [&] { return static_cast<uint32_t>(generator()); };
  Buffer buffer(kIpv4Size + 9000);
  for (int round = 0; round < 100'000; ++round) {
    const IpPayload sent{Bytes(buffer).subspan(kIpv4Size, random() % 9000),
                         {random()},
                         {random()},
                         static_cast<uint16_t>(random()),
                         static_cast<uint16_t>(random() * 8),
                         random() % 2 == 0};
    const Bytes packet = prepend_ipv4(sent);
    ASSERT_EQ(checksum(packet.first(kIpv4Size)), 0);
    ASSERT_EQ(packet[6] & 0x40, 0) << "DF";
    hub.addresses = {&sent.destination, 1};
    ASSERT_NE(parse_ipv4(hub, packet, payload, Checksum::kInSoftware), Kind::kMalformed);
    const auto fields = [](const IpPayload& of) {
      return std::tuple(of.bytes.size(), of.source.value, of.id, of.offset, of.more_fragments);
    };
    ASSERT_EQ(fields(payload), fields(sent));
  }
}

TEST_F(FrameTest, TagsComeOffAndGoOnForTheTwin) {
  Buffer buffer = tagged(1, 7);
  const Bytes bare = remove_vlan_tag(buffer);
  EXPECT_THAT(sample(), testing::ElementsAreArray(bare));
  EXPECT_EQ(remove_vlan_tag(bare).size(), bare.size());
  EXPECT_EQ(insert_vlan_tag(bare, 0).size(), bare.size());
  EXPECT_THAT(tagged(0, 9), testing::ElementsAreArray(insert_vlan_tag(bare, 9)));
}

}  // namespace
}  // namespace axle::frame
