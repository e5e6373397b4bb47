#include "cli/diagnose/capture_reader.h"

#include <algorithm>
#include <charconv>
#include <utility>

#include "core/error.h"

namespace axle::diagnose {
namespace {

constexpr size_t kLargestRecord = 16 << 20;
constexpr uint32_t kPcapMicroseconds = 0xa1b2'c3d4, kPcapNanoseconds = 0xa1b2'3c4d;
constexpr uint32_t kSectionBlock = 0x0a0d'0d0a, kByteOrderMark = 0x1a2b'3c4d;
constexpr uint32_t kInterfaceBlock = 1, kObsoletePacketBlock = 2, kSimplePacketBlock = 3, kPacketBlock = 6;

class CaptureReader {
 public:
  CaptureReader(const ByteSource& source, const std::function<void(const Frame&)>& visit)
      : source_(source), visit_(visit) {}

  void run() {
    if (!has(4)) return read_hex();
    if (u32(0) == kSectionBlock) return read_pcapng();
    for (const bool is_big_endian : {false, true}) {
      is_big_endian_ = is_big_endian;
      if (u32(0) == kPcapMicroseconds || u32(0) == kPcapNanoseconds) return read_pcap();
    }
    read_hex();
  }

 private:
  ConstBytes rest() const { return ConstBytes(buffer_).subspan(start_); }

  // Reads on until rest() has that size, and no longer, so that a live capture is not held up.
  bool has(size_t size) {
    constexpr size_t kChunk = 64 << 10;
    while (rest().size() < size) {
      buffer_.erase(buffer_.begin(), buffer_.begin() + static_cast<ptrdiff_t>(std::exchange(start_, 0)));
      const size_t kept = buffer_.size();
      buffer_.resize(kept + kChunk);
      buffer_.resize(kept + source_(Bytes(buffer_).subspan(kept)));
      if (buffer_.size() == kept) return false;
    }
    return true;
  }

  void require(size_t size) {
    if (!has(size))
      throw Error(
          "the capture ends in the middle of a record; stop the capturing program before copying its file");
  }

  static void expect(bool is_sound) {
    if (!is_sound) throw Error("the capture is damaged from here on; copy it again, as a binary file");
  }

  template <typename T>
  T field(size_t at) const {
    return is_big_endian_ ? load_be<T>(&rest()[at]) : load_le<T>(&rest()[at]);
  }
  uint32_t u32(size_t at) const { return field<uint32_t>(at); }

  void read_pcap() {
    constexpr size_t kFileHeader = 24, kRecordHeader = 16;
    require(kFileHeader);
    const uint32_t link_type = u32(20) & 0xffff;  // the rest tells of a frame check sequence
    for (start_ += kFileHeader; has(1);) {
      require(kRecordHeader);
      const size_t size = u32(8);
      expect(size <= kLargestRecord);
      require(kRecordHeader + size);
      visit_({link_type, rest().subspan(kRecordHeader, size)});
      start_ += kRecordHeader + size;
    }
  }

  void read_pcapng() {
    constexpr size_t kEmptyBlock = 12;
    std::vector<uint16_t> link_types;  // by interface
    while (has(1)) {
      require(kEmptyBlock);
      if (u32(0) == kSectionBlock) {
        is_big_endian_ = load_be<uint32_t>(&rest()[8]) == kByteOrderMark;
        expect(u32(8) == kByteOrderMark);
        link_types.clear();
      }
      const uint32_t type = u32(0);
      const size_t size = u32(4);
      expect(size >= kEmptyBlock && size <= kLargestRecord && size % 4 == 0);
      require(size);
      expect(u32(size - 4) == size);

      if (type == kInterfaceBlock) {
        expect(size >= 20);
        link_types.push_back(field<uint16_t>(8));
      } else if (type == kSimplePacketBlock) {
        expect(size >= 16 && !link_types.empty());
        visit_({link_types.front(), rest().subspan(12, std::min<size_t>(u32(8), size - 16))});
      } else if (type == kPacketBlock || type == kObsoletePacketBlock) {
        expect(size >= 32 && u32(20) <= size - 32);
        const size_t interface = type == kPacketBlock ? u32(8) : field<uint16_t>(8);
        expect(interface < link_types.size());
        visit_({link_types[interface], rest().subspan(28, u32(20))});
      }
      start_ += size;
    }
  }

  void read_hex() {
    for (size_t line = 1; has(1); ++line) {
      size_t size = 0;
      while (size < kLargestRecord && has(size + 1) && rest()[size] != '\n') ++size;
      const auto bytes = parse_hex({reinterpret_cast<const char*>(rest().data()), size});
      if (!bytes || size == kLargestRecord)
        throw Error(
            "this is not pcap or pcapng, and line {} is not whole bytes in hex; unpack a compressed capture "
            "first",
            line);
      if (!bytes->empty()) visit_({Frame::kFromHex, *bytes});
      start_ += std::min(size + 1, rest().size());
    }
  }

  const ByteSource& source_;
  const std::function<void(const Frame&)>& visit_;
  std::vector<uint8_t> buffer_;
  size_t start_ = 0;
  bool is_big_endian_ = false;
};

}  // namespace

void read_capture(const ByteSource& source, const std::function<void(const Frame&)>& visit) {
  CaptureReader(source, visit).run();
}

std::optional<std::vector<uint8_t>> parse_hex(std::string_view text) {
  std::vector<uint8_t> bytes;
  while (!text.empty()) {
    if (std::string_view(" \t\r\n:,").find(text.front()) != std::string_view::npos) {
      text.remove_prefix(1);
      continue;
    }
    if (text.size() < 2) return std::nullopt;
    const char* end = text.data() + 2;
    if (!text.starts_with("0x") && std::from_chars(text.data(), end, bytes.emplace_back(), 16).ptr != end)
      return std::nullopt;
    text.remove_prefix(2);
  }
  return bytes;
}

}  // namespace axle::diagnose
