#include "dataplane/reassembler.h"

#include <algorithm>
#include <utility>

namespace axle {
namespace {

using frame::WidePayload;

constexpr unsigned kIndexBits = 12;
constexpr size_t kWays = 4;

size_t end_of(const WidePayload& payload) {
  return payload.offset + payload.bytes.size();
}

bool is_same_datagram(const WidePayload& a, const WidePayload& b) {
  return a.id == b.id && a.source == b.source && a.destination == b.destination;
}

bool is_complete(std::span<const Reassembler::Piece> pieces) {
  size_t end = 0;
  for (const Reassembler::Piece& piece : pieces) {
    if (piece.payload.offset != end) return false;
    end = end_of(piece.payload);
  }
  return !pieces.back().payload.more_fragments;
}

// Whether `later` can lie somewhere behind `earlier` in one datagram.
bool can_follow(const WidePayload& earlier, const WidePayload& later) {
  return earlier.more_fragments && end_of(earlier) <= later.offset;
}

}  // namespace

Reassembler::Reassembler(const HashSeed& seed, Discard discard)
    : seed_(seed), discard_(std::move(discard)), datagrams_(kMaxHeld), index_(kWays << kIndexBits) {
  for (Datagram& datagram : datagrams_) datagram.pieces.reserve(kMaxPieces);
  completed_.reserve(kMaxPieces);
}

std::span<const Reassembler::Piece> Reassembler::add(const Piece& piece, Nanoseconds now) {
  const WidePayload& payload = piece.payload;
  if (payload.bytes.empty() || (payload.more_fragments && payload.bytes.size() % 8 != 0) ||
      end_of(payload) > UINT16_MAX - (payload.source.is_v4() ? frame::kIpv4Size : 0)) {
    discard_(piece.buffer);
    return {};
  }
  while (held_ == kMaxHeld) discard_oldest();

  Datagram& datagram = find_or_start(payload, now);
  std::vector<Piece>& pieces = datagram.pieces;
  const auto place = std::partition_point(pieces.begin(), pieces.end(), [&](const Piece& other) {
    return other.payload.offset < payload.offset;
  });
  const bool fits = (place == pieces.begin() || can_follow(place[-1].payload, payload)) &&
                    (place == pieces.end() || can_follow(payload, place->payload));
  if (!fits || pieces.size() == kMaxPieces) {
    // The network may duplicate a fragment. Any other overlap makes the datagram ambiguous.
    const bool is_duplicate = place != pieces.end() && place->payload.offset == payload.offset &&
                              end_of(place->payload) == end_of(payload);
    if (!is_duplicate) discard(datagram);
    discard_(piece.buffer);
    return {};
  }

  pieces.insert(place, piece);
  ++held_;
  if (!is_complete(pieces)) return {};
  held_ -= pieces.size();
  completed_.clear();
  completed_.swap(pieces);
  return completed_;
}

void Reassembler::expire(Nanoseconds now) {
  while (oldest_ != next_ && now - datagrams_[oldest_ % kMaxHeld].started >= kLifetime) discard_oldest();
}

Reassembler::Datagram& Reassembler::find_or_start(const WidePayload& payload, Nanoseconds now) {
  const uint64_t hash =
      hash_endpoint(seed_, payload.source, static_cast<uint16_t>(payload.id ^ payload.id >> 16));
  const std::span ways(&index_[(hash >> (64 - kIndexBits)) * kWays], kWays);
  for (const uint16_t slot : ways) {
    Datagram& datagram = datagrams_[slot];
    if (!datagram.pieces.empty() && is_same_datagram(datagram.pieces.front().payload, payload))
      return datagram;
  }

  if (next_ - oldest_ == kMaxHeld) discard_oldest();
  std::shift_right(ways.begin(), ways.end(), 1);
  ways[0] = static_cast<uint16_t>(next_++ % kMaxHeld);
  Datagram& datagram = datagrams_[ways[0]];
  datagram.started = now;
  return datagram;
}

void Reassembler::discard(Datagram& datagram) {
  for (const Piece& piece : datagram.pieces) discard_(piece.buffer);
  held_ -= datagram.pieces.size();
  datagram.pieces.clear();
}

void Reassembler::discard_oldest() {
  discard(datagrams_[oldest_++ % kMaxHeld]);
}

bool join_pieces(std::span<const Reassembler::Piece> pieces, const uint8_t* buffer_end) {
  uint8_t* start = pieces.front().payload.bytes.data();
  if (end_of(pieces.back().payload) > static_cast<size_t>(buffer_end - start)) return false;
  for (const Reassembler::Piece& piece : pieces.subspan(1)) {
    std::copy(piece.payload.bytes.begin(), piece.payload.bytes.end(), start + piece.payload.offset);
  }
  return true;
}

WidePayload whole_of(std::span<const Reassembler::Piece> pieces) {
  WidePayload whole = pieces.front().payload;
  whole.bytes = {whole.bytes.data(), end_of(pieces.back().payload)};
  whole.more_fragments = false;
  return whole;
}

}  // namespace axle
