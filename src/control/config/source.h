// A config file's text: reading it, decoding it, and pointing at places in it.
#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "core/crypto/keys.h"

namespace axle::config_file {

inline constexpr size_t kMaxFileSize = size_t{64} << 20;

template <typename T>
struct WipingAllocator {
  using value_type = T;

  T* allocate(size_t count) { return std::allocator<T>().allocate(count); }
  void deallocate(T* memory, size_t count) {
    wipe(memory, count * sizeof(T));
    std::allocator<T>().deallocate(memory, count);
  }

  bool operator==(const WipingAllocator&) const = default;
};

// Leaves no copy behind when it grows or ends.
using SecretText = std::vector<char, WipingAllocator<char>>;

inline std::string_view view_of(const SecretText& text) {
  return {text.data(), text.size()};
}

void append(SecretText& text, std::string_view more);

// Takes a pipe as well as a file. It stops soon after kMaxFileSize, and Source refuses the result.
SecretText read_file(const std::string& path);

class Source {
 public:
  // `bytes` must outlive the source.
  Source(std::string_view bytes, std::string_view file_name);
  Source(const Source&) = delete;
  Source& operator=(const Source&) = delete;

  // Without a byte order mark, and in UTF-8 if it was UTF-16. Every offset counts from the start of this.
  std::string_view text() const { return text_; }
  const std::string& file_name() const { return file_name_; }

  // The bytes of a file like this one, with its encoding and byte order mark, that has another text.
  SecretText encode(std::string_view text) const;

  // "file:line:column". This reads all the text before `offset`.
  std::string place(size_t offset) const;
  [[noreturn]] void fail(size_t offset, std::string_view error_name, std::string_view cause) const;

 private:
  enum class Encoding : uint8_t { kUtf8, kUtf16Big, kUtf16Little };

  void decode_utf16(bool big_endian);

  Encoding encoding_ = Encoding::kUtf8;
  std::string_view mark_;
  std::string file_name_;
  SecretText decoded_;
  std::string_view text_;
};

}  // namespace axle::config_file
