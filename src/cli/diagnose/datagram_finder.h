// From captured frames to UDP datagrams.
#pragma once

#include <deque>
#include <map>

#include "cli/diagnose/capture_reader.h"
#include "core/address.h"

namespace axle::diagnose {

struct CapturedDatagram {
  enum Flaw : uint8_t { kNone, kTruncated, kMissingFragments };

  size_t frame;  // counted from 1; of fragments, the last that came
  // Neither is set if the hex had no headers.
  Endpoint source;
  Endpoint destination;
  ConstBytes payload;  // as far as it is there
  Flaw flaw = kNone;

  bool has_headers() const { return source != Endpoint{} || destination != Endpoint{}; }
};

class DatagramFinder {
 public:
  explicit DatagramFinder(std::function<void(const CapturedDatagram&)> visit) : visit_(std::move(visit)) {}

  // Passes over all but UDP.
  void add(const Frame& frame);
  // Visits the datagrams that still lack fragments.
  void finish();

  size_t frames() const { return frames_; }
  // Of the last frame that could not be read for that reason.
  std::optional<uint32_t> unknown_link_type() const { return unknown_link_type_; }

 private:
  // Of the datagram that a packet belongs to.
  struct Name {
    IpAddress source;
    IpAddress destination;
    uint32_t id = 0;

    bool operator==(const Name&) const = default;
  };

  // A packet with UDP in it.
  struct Piece {
    static std::optional<Piece> of(ConstBytes packet);

    Name name;
    size_t header_size = 0;
    size_t size = 0;  // as its header says
    size_t offset = 0;
    bool more_fragments = false;
  };

  struct Partial {
    Name name;
    size_t frame = 0;
    size_t size = SIZE_MAX;  // known with the last fragment
    std::map<size_t, std::vector<uint8_t>> pieces{};

    // Up to the first gap.
    std::vector<uint8_t> start() const;
  };

  ConstBytes packet_in(const Frame& frame);
  void add_packet(ConstBytes packet);
  void add_fragment(const Piece& piece, ConstBytes body);
  void give_up_oldest();
  void deliver(size_t frame, const Name& name, ConstBytes udp, CapturedDatagram::Flaw if_short);

  std::function<void(const CapturedDatagram&)> visit_;
  size_t frames_ = 0;
  std::optional<uint32_t> unknown_link_type_;
  std::deque<Partial> partials_;
};

}  // namespace axle::diagnose
