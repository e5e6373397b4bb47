#pragma once

#include <functional>
#include <span>
#include <vector>

#include "core/endpoint_hash.h"
#include "core/instant.h"
#include "dataplane/frame.h"

namespace axle {

// Collects the fragments of outer datagrams of both families, in any order and in bounded memory. It holds
// the frames themselves, so those of a datagram that turns out not to be tunnel traffic can go to the kernel
// as they came.
//
// When it is full the oldest datagram goes. Real fragments arrive back to back, so they get through a flood
// of ones that never complete.
class Reassembler {
 public:
  static constexpr size_t kMaxHeld = 512;
  static constexpr size_t kMaxPieces = 48;  // 64 KiB at an MTU of 1500
  static constexpr Nanoseconds kLifetime = std::chrono::seconds(2);

  struct Piece {
    void* buffer;
    frame::WidePayload payload;
  };

  // Is given each buffer that will never be part of a whole datagram.
  using Discard = std::function<void(void* buffer)>;

  Reassembler(const HashSeed& seed, Discard discard);

  // If this completes a datagram, returns its pieces in order. Their buffers are then the caller's, and the
  // span lasts until the next call.
  std::span<const Piece> add(const Piece& piece, Nanoseconds now);
  void expire(Nanoseconds now);

  size_t held() const { return held_; }

 private:
  struct Datagram {
    std::vector<Piece> pieces;  // by offset; empty while the slot is free
    Nanoseconds started{};
  };

  Datagram& find_or_start(const frame::WidePayload& payload, Nanoseconds now);
  void discard(Datagram& datagram);
  void discard_oldest();

  HashSeed seed_;
  Discard discard_;
  size_t held_ = 0;
  // A ring in order of arrival, and a hash index into it whose entries may be out of date.
  std::vector<Datagram> datagrams_;
  uint64_t oldest_ = 0;
  uint64_t next_ = 0;
  std::vector<uint16_t> index_;
  std::vector<Piece> completed_;
};

// Copies the later pieces behind the first, whose buffer must end no sooner than `buffer_end`. Returns false,
// having changed nothing, if they do not fit.
bool join_pieces(std::span<const Reassembler::Piece> pieces, const uint8_t* buffer_end);

// The whole datagram's payload as it lies after join_pieces().
frame::WidePayload whole_of(std::span<const Reassembler::Piece> pieces);

}  // namespace axle
