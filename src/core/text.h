// Reading numbers from users' text, and showing that text without letting it act.
#pragma once

#include <charconv>
#include <concepts>
#include <optional>
#include <string>
#include <string_view>

namespace axle {

// The whole of `text` as a decimal number that fits T.
template <std::unsigned_integral T>
std::optional<T> parse_decimal(std::string_view text) {
  T value = 0;
  const char* end = text.data() + text.size();
  const auto [stop, error] = std::from_chars(text.data(), end, value);
  if (error != std::errc() || stop != end) return std::nullopt;
  return value;
}

// For logs and terminals: control characters, direction overrides and broken UTF-8 become \xNN.
std::string printable(std::string_view text);

// A JSON string with its quotes. Broken UTF-8 becomes U+FFFD.
std::string json_string(std::string_view text);

// One word for a POSIX shell, quoted only if it has to be.
std::string shell_word(std::string_view text);

}  // namespace axle
