#include "core/crypto/known_answer.h"

#include <algorithm>
#include <numeric>
#include <vector>

#include "core/crypto/libsodium.h"

namespace axle {
namespace {

constexpr uint32_t kSizes[] = {0, 1, 15, 16, 17, 40, 63, 64, 65, 128, 255, 576, 577, 1400, 1452};

// Of every sealed packet followed by its pad. tests/unit/crypto/known_answer.py computes it independently.
constexpr Key kDigest = {0x83, 0xe3, 0xed, 0xaa, 0xe5, 0xb1, 0x4d, 0x92, 0xb1, 0x89, 0x88,
                         0xb9, 0xa9, 0x67, 0x20, 0x9a, 0x7b, 0xbd, 0x07, 0x6b, 0x6b, 0xcf,
                         0x82, 0x1c, 0x42, 0x94, 0x00, 0x7d, 0x4f, 0x99, 0x46, 0x0c};

struct Packet {
  LinkKey link;
  uint64_t sequence;
  std::vector<uint8_t> bytes;  // the text and the tag
};

std::vector<Packet> make_packets() {
  Key psk;
  std::iota(psk.begin(), psk.end(), 0);
  std::vector<Packet> packets(kMaxBurst);
  for (size_t i = 0; i < packets.size(); ++i) {
    Packet& packet = packets[i];
    packet.link = derive_link_key(psk, static_cast<PeerId>(i + 1), PeerId{1000});
    packet.sequence = uint64_t{0x0123456789abcdef} * i;
    packet.bytes.resize(kSizes[i % std::size(kSizes)] + wire::kTagSize);
    for (size_t at = 0; at < packet.bytes.size(); ++at)
      packet.bytes[at] = static_cast<uint8_t>((i + at) % 251);
  }
  return packets;
}

template <typename Job>
void run(Cipher& cipher, void (Cipher::*operation)(std::span<Job>), std::span<Job> jobs, size_t burst) {
  for (size_t at = 0; at < jobs.size(); at += burst) {
    (cipher.*operation)(jobs.subspan(at, std::min(burst, jobs.size() - at)));
  }
}

bool is_forged(size_t packet) {
  return packet % 7 == 3;
}

bool passes_in_bursts_of(size_t burst, Cipher& cipher, const std::vector<Packet>& plain) {
  std::vector<Packet> packets = plain;
  std::array<AeadJob, kMaxBurst> jobs;
  std::array<MaskJob, kMaxBurst> masks;
  std::array<KeyJob, kMaxBurst> keys;
  for (size_t i = 0; i < kMaxBurst; ++i) {
    Packet& packet = packets[i];
    const auto size = static_cast<uint32_t>(packet.bytes.size() - wire::kTagSize);
    keys[i] = {&packet.link, wire::kEarliestEpoch, {}};
    jobs[i] = {&keys[i].key, packet.sequence, packet.bytes.data(), size, is_forged(i)};
    masks[i] = {&packet.link, &packet.bytes[size], {}};
  }

  run<KeyJob>(cipher, &Cipher::derive, keys, burst);
  run<AeadJob>(cipher, &Cipher::seal, jobs, burst);
  run<MaskJob>(cipher, &Cipher::mask, masks, burst);
  std::vector<uint8_t> transcript;
  for (size_t i = 0; i < kMaxBurst; ++i) {
    transcript.insert(transcript.end(), packets[i].bytes.begin(), packets[i].bytes.end());
    transcript.insert(transcript.end(), masks[i].pad.begin(), masks[i].pad.begin() + wire::kHeaderSize);
  }
  if (keyed_hash(Key{}, "", transcript) != kDigest) return false;

  for (size_t i = 0; i < kMaxBurst; ++i) {
    if (is_forged(i)) packets[i].bytes[jobs[i].size + i % wire::kTagSize] ^= 1;
  }
  const std::vector<Packet> sealed = packets;
  run<AeadJob>(cipher, &Cipher::open, jobs, burst);
  for (size_t i = 0; i < kMaxBurst; ++i) {
    const Packet& expected = is_forged(i) ? sealed[i] : plain[i];
    if (jobs[i].authentic == is_forged(i)) return false;
    if (!std::equal(jobs[i].text, jobs[i].text + jobs[i].size, expected.bytes.begin())) return false;
  }
  return true;
}

}  // namespace

bool gives_known_answers(Cipher& cipher) {
  const std::vector<Packet> plain = make_packets();
  return std::ranges::all_of(std::array<size_t, 4>{kMaxBurst, 24, 7, 1},
                             [&](size_t burst) { return passes_in_bursts_of(burst, cipher, plain); });
}

}  // namespace axle
