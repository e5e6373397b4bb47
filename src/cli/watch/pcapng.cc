#include "cli/watch/pcapng.h"

#include <algorithm>

namespace axle::watch::pcapng {
namespace {

template <typename Integer>
std::string_view raw(const Integer& value) {
  return {reinterpret_cast<const char*>(&value), sizeof value};
}

class BlockWriter {
 public:
  BlockWriter(std::string& file, uint32_t type) : file_(file), start_(file.size()) { word(type).word(0); }

  BlockWriter& text(std::string_view content) {
    file_ += content;
    return *this;
  }
  BlockWriter& bytes(ConstBytes content) {
    return text({reinterpret_cast<const char*>(content.data()), content.size()});
  }
  BlockWriter& halves(uint16_t first, size_t second) {
    return text(raw(first)).text(raw(static_cast<uint16_t>(second)));
  }
  BlockWriter& word(uint64_t value) { return text(raw(static_cast<uint32_t>(value))); }
  BlockWriter& time(uint64_t wall_ns) { return word(wall_ns >> 32).word(wall_ns); }
  BlockWriter& pad() { return text({"\0\0\0", (start_ - file_.size()) % 4}); }
  BlockWriter& option(uint16_t code, std::string_view value) {
    return value.empty() ? *this : halves(code, value.size()).text(value).pad();
  }

  // Ends the options, and puts the size at both ends.
  void finish() {
    word(0);
    const auto size = static_cast<uint32_t>(file_.size() + 4 - start_);
    word(size);
    file_.replace(start_ + 4, 4, raw(size));
  }

 private:
  std::string& file_;
  size_t start_;
};

}  // namespace

Writer::Writer(std::string interface, LinkType first) : interface_(std::move(interface)) {
  constexpr uint32_t kSection = 0x0a0d'0d0a, kByteOrder = 0x1a2b'3c4d, kUnknownSize = ~0U;
  constexpr uint16_t kApplication = 4;
  BlockWriter(unwritten_, kSection)
      .word(kByteOrder)
      .halves(1, 0)
      .word(kUnknownSize)
      .word(kUnknownSize)
      .option(kApplication, "axle capture")
      .finish();
  interface_for(first);
}

size_t Writer::interface_for(LinkType type) {
  constexpr uint32_t kInterface = 1;
  constexpr uint16_t kName = 2, kResolution = 9;
  constexpr uint8_t kNanoseconds = 9;
  const size_t index = std::ranges::find(described_, type) - described_.begin();
  if (index != described_.size()) return index;
  described_.push_back(type);
  BlockWriter(unwritten_, kInterface)
      .halves(static_cast<uint16_t>(type), 0)
      .word(0)
      .option(kName, interface_)
      .option(kResolution, raw(kNanoseconds))
      .finish();
  return index;
}

void Writer::add(const Frame& frame) {
  constexpr uint32_t kEnhancedPacket = 6;
  constexpr uint16_t kComment = 1, kFlags = 2;
  const size_t interface = interface_for(frame.link_type);
  BlockWriter(unwritten_, kEnhancedPacket)
      .word(interface)
      .time(frame.wall_ns)
      .word(frame.headers.size() + frame.bytes.size())
      .word(frame.headers.size() + frame.size)
      .bytes(frame.headers)
      .bytes(frame.bytes)
      .pad()
      .option(kComment, frame.comment)
      .option(kFlags, raw(static_cast<uint32_t>(frame.direction)))
      .finish();
}

void Writer::add_losses(uint64_t wall_ns, uint64_t lost) {
  constexpr uint32_t kStatistics = 5;
  constexpr uint16_t kDropped = 5;
  BlockWriter(unwritten_, kStatistics).word(0).time(wall_ns).option(kDropped, raw(lost)).finish();
}

}  // namespace axle::watch::pcapng
