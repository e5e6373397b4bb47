#pragma once

#include <array>
#include <cstring>
#include <string_view>

namespace axle {

// A string that can lie in the region. What does not fit is cut off.
template <size_t capacity>
class FixedText {
 public:
  void assign(std::string_view text) {
    bytes_.fill(0);
    text.copy(bytes_.data(), capacity);
  }
  std::string_view view() const { return {bytes_.data(), strnlen(bytes_.data(), capacity)}; }

 private:
  std::array<char, capacity> bytes_;
};

}  // namespace axle
