// The two places where the engine holds on to buffers: the reassembler and the waiting room.
#include <gmock/gmock.h>

#include <deque>
#include <memory>
#include <random>

#include "dataplane/reassembler.h"
#include "dataplane/waiting_room.h"

namespace axle {
namespace {

using namespace std::chrono_literals;

constexpr bool kMore = true;
constexpr bool kLast = false;

// Each test ends by checking that every buffer came back exactly once.
class ReassemblerTest : public testing::Test {
 protected:
  struct Buffer {
    std::vector<uint8_t> bytes;
    int times_back = 0;
  };

  void TearDown() override {
    reassembler.expire(now + Reassembler::kLifetime);
    EXPECT_EQ(reassembler.held(), 0U);
    EXPECT_EQ(std::ranges::count(buffers, 1, &Buffer::times_back), std::ssize(buffers));
  }

  uint8_t byte_at(uint16_t id, size_t offset) const {
    return static_cast<uint8_t>(offset % 251 + id + 16 * source.value + 64 * destination.value);
  }

  // Returns the size of the datagram that this completes, having checked its bytes, or 0.
  size_t add(uint16_t id, size_t offset, size_t size, bool more) {
    Buffer& buffer = buffers.emplace_back(Buffer{std::vector<uint8_t>(offset == 0 ? kRoom : size)});
    for (size_t i = 0; i < size; ++i) buffer.bytes[i] = byte_at(id, offset + i);
    const auto pieces = reassembler.add({&buffer,
                                         {Bytes(buffer.bytes).first(size), widen(source), widen(destination),
                                          id + id_base, static_cast<uint16_t>(offset), more}},
                                        now);
    EXPECT_LE(reassembler.held(), Reassembler::kMaxHeld);
    if (pieces.empty()) return 0;

    for (const auto& piece : pieces) ++static_cast<Buffer*>(piece.buffer)->times_back;
    const Bytes whole = whole_of(pieces).bytes;
    EXPECT_FALSE(join_pieces(pieces, whole.data() + whole.size() - 1));
    EXPECT_TRUE(join_pieces(pieces, whole.data() + whole.size()));
    for (size_t i = 0; i < whole.size(); ++i) EXPECT_EQ(whole[i], byte_at(id, i));
    return whole.size();
  }

  // Over IPv6 the last 32 bits are the same.
  IpAddress widen(Ipv4Address address) const {
    Ipv6Bytes bytes = IpAddress(address).v6();
    if (is_ipv6) bytes[0] = 0x20;
    return IpAddress(bytes);
  }

  static constexpr size_t kRoom = 512;
  bool is_ipv6 = false;
  uint32_t id_base = 0;
  Ipv4Address source{1};
  Ipv4Address destination{1};
  Nanoseconds now = 1h;
  std::deque<Buffer> buffers;
  Reassembler reassembler{{0x9d2c'5680'1234'5677, 0xefc6'0000'89ab'cdef, 0x6c07'8965'0f1e'2d3b},
                          [](void* buffer) { ++static_cast<Buffer*>(buffer)->times_back; }};
};

TEST_F(ReassemblerTest, CompletesInAnyOrder) {
  std::array<size_t, 4> order{0, 1, 2, 3};
  do {
    for (const size_t piece : order)
      EXPECT_EQ(add(7, 16 * piece, piece < 3 ? 16 : 5, piece < 3), piece == order.back() ? 53U : 0U);
  } while (std::next_permutation(order.begin(), order.end()));
}

TEST_F(ReassemblerTest, KeepsDatagramsApartByIdAndBothAddresses) {
  add(1, 0, 8, kMore);
  EXPECT_EQ(add(2, 8, 1, kLast), 0U);
  source = {2};
  EXPECT_EQ(add(1, 8, 2, kLast), 0U);
  std::swap(source, destination);
  EXPECT_EQ(add(1, 8, 3, kLast), 0U);
  destination = {1};
  EXPECT_EQ(add(1, 8, 4, kLast), 12U);
}

TEST_F(ReassemblerTest, KeepsTheFamiliesApartAndUsesAllOfAnIpv6Id) {
  add(1, 0, 8, kMore);
  is_ipv6 = true;
  EXPECT_EQ(add(1, 8, 1, kLast), 0U);
  id_base = 0x1'0000;
  EXPECT_EQ(add(1, 0, 8, kMore), 0U);
  EXPECT_EQ(add(1, 8, 2, kLast), 10U);
  id_base = 0;
  EXPECT_EQ(add(1, 0, 8, kMore), 9U);
}

TEST_F(ReassemblerTest, ADuplicateIsDroppedAlone) {
  add(1, 0, 16, kMore);
  add(1, 0, 16, kMore);
  EXPECT_EQ(reassembler.held(), 1U);
  EXPECT_EQ(add(1, 16, 1, kLast), 17U);
}

TEST_F(ReassemblerTest, AContradictionDropsTheWholeDatagram) {
  for (const auto& [offset, size, more] : {std::tuple(8, 16, kMore),
                                           {24, 16, kMore},
                                           {16, 8, kMore},
                                           {8, 8, kLast},
                                           {56, 8, kMore},
                                           {56, 8, kLast}}) {
    add(1, 16, 16, kMore);
    add(1, 48, 8, kLast);
    EXPECT_EQ(add(1, offset, size, more), 0U);
    EXPECT_EQ(reassembler.held(), 0U) << offset << '+' << size;
  }
}

TEST_F(ReassemblerTest, ImpossiblePiecesAreNotHeld) {
  add(1, 8, 0, kLast);
  add(2, 0, 7, kMore);
  add(3, 65'512, 4, kLast);
  EXPECT_EQ(reassembler.held(), 0U);
  add(3, 65'512, 3, kLast);
  EXPECT_EQ(reassembler.held(), 1U);
}

TEST_F(ReassemblerTest, ADatagramHasAMostNumberOfPieces) {
  for (const size_t count : {Reassembler::kMaxPieces, Reassembler::kMaxPieces + 1}) {
    for (size_t i = 0; i + 1 < count; ++i) add(1, 8 * i, 8, kMore);
    EXPECT_EQ(add(1, 8 * (count - 1), 8, kLast), count == Reassembler::kMaxPieces ? 8 * count : 0);
    EXPECT_EQ(reassembler.held(), 0U);
  }
}

TEST_F(ReassemblerTest, ExpiryCountsFromTheFirstPiece) {
  const Nanoseconds deadline = now + Reassembler::kLifetime;
  add(1, 0, 8, kMore);
  now += 1s;
  add(1, 8, 8, kMore);
  add(2, 0, 8, kMore);
  reassembler.expire(deadline - 1ns);
  EXPECT_EQ(reassembler.held(), 3U);
  reassembler.expire(deadline);
  EXPECT_EQ(add(1, 16, 8, kLast), 0U);
  EXPECT_EQ(add(2, 8, 8, kLast), 16U);
}

TEST_F(ReassemblerTest, RealDatagramsGetThroughAFlood) {
  uint16_t flood_id = 1000;
  for (uint16_t id = 0; id < 200; ++id) {
    add(id, 0, 8, kMore);
    for (int i = 0; i < 100; ++i) add(flood_id++, 8, 8, kMore);
    ASSERT_EQ(add(id, 8, 8, kLast), 16U) << id;
  }
  EXPECT_GT(reassembler.held(), Reassembler::kMaxHeld * 9 / 10);
}

TEST_F(ReassemblerTest, RandomTrafficLosesNoBufferAndMixesNoBytes) {
  std::mt19937 random(1);
  size_t completed = 0;
  for (const unsigned ids : {2, 40, 400, 4000}) {
    for (int step = 0; step < 20'000; ++step) {
      source = {random() % 2 == 0 ? 1U : 2U};
      const auto id = static_cast<uint16_t>(random() % ids);
      const size_t piece = random() % 3;
      const bool is_sane = random() % 8 != 0;
      const size_t size = is_sane ? 16 : random() % 33;
      completed += add(id, 16 * piece, size, is_sane ? piece < 2 : piece == 0 || random() % 2 == 0) != 0;
      now += random() % 2000 == 0 ? 1500ms : 1ms;
      reassembler.expire(now);
    }
  }
  EXPECT_GT(completed, 1000U);
}

class WaitingRoomTest : public testing::Test {
 protected:
  static NeighbourRequest hop(uint32_t address) { return {IpAddress(Ipv4Address{address})}; }
  void push(uint32_t address, Nanoseconds since = {}) { room->push({{}, hop(address), since}); }

  std::unique_ptr<WaitingRoom> room = std::make_unique<WaitingRoom>();
};

TEST_F(WaitingRoomTest, KeepsOrderAroundItsRing) {
  uint32_t next = 0;
  while (!room->is_full()) push(next++);
  EXPECT_EQ(room->size(), WaitingRoom::kCapacity);
  for (uint32_t oldest = 0; oldest < 3 * WaitingRoom::kCapacity; ++oldest) {
    ASSERT_EQ(room->pop().hop.address.v4().value, oldest);
    push(next++);
  }
}

TEST_F(WaitingRoomTest, ASilentHopLeavesRoomForItsWholeSubnet) {
  constexpr uint32_t kSubnet = 0x0a01'1000;
  for (size_t i = 0; i < WaitingRoom::kPerHop; ++i) {
    ASSERT_TRUE(room->has_room_for(hop(kSubnet)));
    push(kSubnet);
  }
  EXPECT_FALSE(room->has_room_for(hop(kSubnet)));
  for (uint32_t host = 1; host < 4096; ++host) ASSERT_TRUE(room->has_room_for(hop(kSubnet + host))) << host;
  room->pop();
  EXPECT_TRUE(room->has_room_for(hop(kSubnet)));
}

TEST_F(WaitingRoomTest, OneLinkLocalAddressIsAnotherHopOnEachPort) {
  const IpAddress router = *IpAddress::parse("fe80::1");
  for (uint8_t port = 0; port < kMaxPorts; ++port) {
    EXPECT_TRUE(room->should_ask({router, port}, 1s));
    EXPECT_TRUE(room->has_room_for({router, port}));
    for (size_t i = 0; i < WaitingRoom::kPerHop; ++i) room->push({{}, {router, port}, 1s});
    EXPECT_FALSE(room->has_room_for({router, port}));
  }
}

TEST_F(WaitingRoomTest, TheOldestExpiresFirst) {
  EXPECT_FALSE(room->has_expired(1h));
  push(1, 10s);
  push(2, 11s);
  EXPECT_FALSE(room->has_expired(10s + WaitingRoom::kPatience - 1ns));
  EXPECT_TRUE(room->has_expired(10s + WaitingRoom::kPatience));
  room->pop();
  EXPECT_FALSE(room->has_expired(10s + WaitingRoom::kPatience));
}

TEST_F(WaitingRoomTest, AsksForEachHopFourTimesASecond) {
  EXPECT_TRUE(room->should_ask(hop(1), 0ms));
  EXPECT_TRUE(room->should_ask(hop(2), 1ms));
  EXPECT_FALSE(room->should_ask(hop(1), 249ms));
  EXPECT_TRUE(room->should_ask(hop(1), 250ms));
}

}  // namespace
}  // namespace axle
