#include "control/config/source.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cerrno>
#include <system_error>

#include "core/error.h"
#include "core/text.h"
#include "os/fd.h"

namespace axle::config_file {
namespace {

using namespace std::string_view_literals;

constexpr std::string_view kUtf8Mark = "\xef\xbb\xbf";

[[noreturn]] void fail_to_open(const std::string& path, int error) {
  if (error == ENOENT) {
    throw Error("{}: there is no such file; name the config with --config (ConfigNotFound)", printable(path));
  }
  throw Error("{}: cannot open the config: {}{} (ConfigOpenFailed)", printable(path),
              std::generic_category().message(error),
              error == EACCES ? "; run as a user who may read it" : "");
}

[[noreturn]] void fail_to_read(const std::string& path, int error) {
  if (error == EISDIR) {
    throw Error("{}: this is a folder; name the config file itself (ConfigReadFailed)", printable(path));
  }
  throw Error("{}: cannot read the config: {} (ConfigReadFailed)", printable(path),
              std::generic_category().message(error));
}

void append_utf8(SecretText& text, char32_t code) {
  constexpr std::array<char32_t, 4> kLeadBits{0, 0xc0, 0xe0, 0xf0};
  const int followers = (code >= 0x80) + (code >= 0x800) + (code >= 0x1'0000);
  text.push_back(static_cast<char>(kLeadBits[followers] | code >> 6 * followers));
  for (int left = followers - 1; left >= 0; --left) {
    text.push_back(static_cast<char>(0x80 | (code >> 6 * left & 0x3f)));
  }
}

}  // namespace

// Not by insert(), in which GCC 14 sees an overflow that is not there.
void append(SecretText& text, std::string_view more) {
  text.resize(text.size() + more.size());
  std::ranges::copy(more, text.end() - std::ssize(more));
}

SecretText read_file(const std::string& path) {
  const Fd file(::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NOCTTY));
  struct stat status {};
  if (!file || ::fstat(file.get(), &status) != 0) fail_to_open(path, errno);

  SecretText bytes(static_cast<size_t>(std::clamp<off_t>(status.st_size, 4096, kMaxFileSize)) + 1);
  size_t size = 0;
  while (size <= kMaxFileSize) {
    if (size == bytes.size()) bytes.resize(std::min(2 * size, kMaxFileSize + 1));
    const ssize_t count = ::read(file.get(), bytes.data() + size, bytes.size() - size);
    if (count == 0) break;
    if (count > 0) {
      size += count;
    } else if (errno != EINTR) {
      fail_to_read(path, errno);
    }
  }
  bytes.resize(size);
  return bytes;
}

Source::Source(std::string_view bytes, std::string_view file_name)
    : file_name_(printable(file_name)), text_(bytes) {
  if (bytes.size() > kMaxFileSize) {
    throw Error("{}: a config may have at most {} MiB (ConfigTooLarge)", file_name_, kMaxFileSize >> 20);
  }
  if (bytes.substr(0, 4).find("\0\0"sv) != std::string_view::npos) {
    fail(0, "InvalidEncoding", "this is neither UTF-8 nor UTF-16 text; save the file as UTF-8");
  }
  // A config starts with an ASCII character, so UTF-16 shows even without its mark.
  if (bytes.starts_with("\xfe\xff") || bytes.starts_with('\0')) {
    decode_utf16(true);
  } else if (bytes.starts_with("\xff\xfe") || (bytes.size() > 1 && bytes[1] == '\0')) {
    decode_utf16(false);
  } else {
    while (text_.starts_with(kUtf8Mark)) text_.remove_prefix(kUtf8Mark.size());
    mark_ = bytes.substr(0, bytes.size() - text_.size());
  }
}

SecretText Source::encode(std::string_view text) const {
  SecretText bytes(mark_.begin(), mark_.end());
  if (encoding_ == Encoding::kUtf8) {
    append(bytes, text);
    return bytes;
  }
  const auto add_unit = [&](char32_t unit) {
    const int first_shift = encoding_ == Encoding::kUtf16Big ? 8 : 0;
    for (const int shift : {first_shift, 8 - first_shift}) bytes.push_back(static_cast<char>(unit >> shift));
  };
  for (size_t at = 0; at < text.size();) {
    const auto lead = static_cast<uint8_t>(text[at++]);
    char32_t code = lead & (0x7f >> std::countl_one(lead));
    while (at < text.size() && (text[at] & 0xc0) == 0x80) code = code << 6 | (text[at++] & 0x3f);
    if (code > 0xffff) add_unit(0xd800 | (code - 0x1'0000) >> 10);
    add_unit(code > 0xffff ? 0xdc00 | (code & 0x3ff) : code);
  }
  return bytes;
}

void Source::decode_utf16(bool big_endian) {
  encoding_ = big_endian ? Encoding::kUtf16Big : Encoding::kUtf16Little;
  std::string_view rest = text_;
  // Past the end it gives half of a surrogate pair, which is refused like any other.
  const auto next_unit = [&]() -> char32_t {
    if (rest.size() < 2) return 0xd800;
    const auto* bytes = reinterpret_cast<const uint8_t*>(rest.data());
    rest.remove_prefix(2);
    return big_endian ? load_be<uint16_t>(bytes) : load_le<uint16_t>(bytes);
  };

  decoded_.reserve(rest.size() / 2);
  bool broken = false;
  while (!rest.empty()) {
    char32_t code = next_unit();
    if ((code & 0xf800) == 0xd800) {
      const char32_t low = next_unit();
      broken = code >= 0xdc00 || (low & 0xfc00) != 0xdc00;
      if (broken) break;
      code = 0x1'0000 + ((code & 0x3ff) << 10 | (low & 0x3ff));
    }
    if (code == 0xfeff && decoded_.empty()) {
      mark_ = text_.substr(0, text_.size() - rest.size());
    } else {
      append_utf8(decoded_, code);
    }
  }
  text_ = {decoded_.data(), decoded_.size()};
  if (broken) fail(text_.size(), "InvalidEncoding", "the UTF-16 text is broken here; save the file as UTF-8");
}

std::string Source::place(size_t offset) const {
  size_t line = 1;
  size_t column = 1;
  char previous = 0;
  for (const char c : text_.substr(0, offset)) {
    if (c == '\r' || c == '\n') {
      line += previous != '\r' || c != '\n';
      column = 1;
    } else {
      column += (c & 0xc0) != 0x80;
    }
    previous = c;
  }
  return fmt::format("{}:{}:{}", file_name_, line, column);
}

void Source::fail(size_t offset, std::string_view error_name, std::string_view cause) const {
  throw Error("{}: {} ({})", place(offset), cause, error_name);
}

}  // namespace axle::config_file
