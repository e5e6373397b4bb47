// All that the metrics listener understands of HTTP/1.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

namespace axle::watch {

struct HttpRequest {
  static constexpr size_t kLongest = 8192;

  enum class Kind : uint8_t { kMetrics, kHealth, kUnknownPath, kUnknownMethod, kMalformed, kTooLong };

  // Empty until the end of the header has come, which it has to within kLongest bytes.
  static std::optional<HttpRequest> parse(std::string_view text) {
    text = text.substr(0, kLongest);
    if (text.find("\n\r\n") == text.npos && text.find("\n\n") == text.npos)
      return text.size() < kLongest ? std::nullopt : std::optional(HttpRequest{Kind::kTooLong});

    const std::string_view line = text.substr(0, text.find_first_of("\r\n"));
    const size_t first = line.find(' ');
    const size_t last = line.rfind(' ');
    if (first == last || !line.substr(last).starts_with(" HTTP/1.")) return HttpRequest{Kind::kMalformed};
    const std::string_view method = line.substr(0, first);
    if (method != "GET" && method != "HEAD") return HttpRequest{Kind::kUnknownMethod};

    const std::string_view target = line.substr(first + 1, last - first - 1);
    const std::string_view path = target.substr(0, target.find('?'));
    const Kind kind = path == "/metrics"  ? Kind::kMetrics
                      : path == "/health" ? Kind::kHealth
                                          : Kind::kUnknownPath;
    return HttpRequest{kind, method == "GET"};
  }

  bool operator==(const HttpRequest&) const = default;

  Kind kind = Kind::kMalformed;
  bool wants_body = true;
};

}  // namespace axle::watch
