#include "core/address.h"

#include <fmt/compile.h>

#include "core/text.h"

namespace axle {
namespace {

char* write_address(char* to, Ipv4Address address) {
  const uint32_t value = address.value;
  return fmt::format_to(to, FMT_COMPILE("{}.{}.{}.{}"), value >> 24, value >> 16 & 255, value >> 8 & 255,
                        value & 255);
}

}  // namespace

std::optional<Ipv4Address> Ipv4Address::parse(std::string_view text) {
  uint32_t value = 0;
  for (int octets_left = 4; octets_left > 0; --octets_left) {
    const size_t end = octets_left > 1 ? text.find('.') : text.size();
    if (end > 3) return std::nullopt;
    const auto octet = parse_decimal<uint8_t>(text.substr(0, end));
    if (!octet) return std::nullopt;
    value = value << 8 | *octet;
    if (octets_left > 1) text.remove_prefix(end + 1);
  }
  return Ipv4Address{value};
}

std::optional<Ipv4Prefix> Ipv4Prefix::parse(std::string_view text) {
  const size_t slash = text.find('/');
  if (slash == std::string_view::npos) return std::nullopt;
  const auto address = Ipv4Address::parse(text.substr(0, slash));
  const auto length = parse_decimal<uint8_t>(text.substr(slash + 1));
  if (!address || !length || *length > 32) return std::nullopt;
  return Ipv4Prefix{*address, *length};
}

std::optional<Endpoint> Endpoint::parse(std::string_view text) {
  const size_t colon = text.rfind(':');
  if (colon == std::string_view::npos) return std::nullopt;
  const auto address = Ipv4Address::parse(text.substr(0, colon));
  const auto port = parse_decimal<uint16_t>(text.substr(colon + 1));
  if (!address || !port || *port == 0) return std::nullopt;
  return Endpoint{IpAddress(*address), *port};
}

std::string to_string(Ipv4Address address) {
  std::array<char, 16> text;
  return {text.data(), write_address(text.data(), address)};
}

void append(std::string& text, Ipv4Prefix prefix) {
  std::array<char, 20> buffer;
  text.append(buffer.data(), fmt::format_to(write_address(buffer.data(), prefix.address), FMT_COMPILE("/{}"),
                                            prefix.length));
}

std::string to_string(Ipv4Prefix prefix) {
  std::string text;
  append(text, prefix);
  return text;
}

std::string to_string(const Endpoint& endpoint) {
  return to_string(endpoint.address.v4()) + ':' + std::to_string(endpoint.port);
}

}  // namespace axle
