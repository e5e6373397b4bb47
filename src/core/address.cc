#include "core/address.h"

#include <arpa/inet.h>
#include <fmt/compile.h>

#include "core/text.h"

namespace axle {
namespace {

char* write_address(char* to, Ipv4Address address) {
  const uint32_t value = address.value;
  return fmt::format_to(to, FMT_COMPILE("{}.{}.{}.{}"), value >> 24, value >> 16 & 255, value >> 8 & 255,
                        value & 255);
}

// Its length within the 128 bits that hold either family.
unsigned bits_of(const IpPrefix& prefix) {
  return prefix.length + (prefix.is_v4() ? 96U : 0U);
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

std::optional<IpAddress> IpAddress::parse(std::string_view text) {
  if (const auto address = Ipv4Address::parse(text)) return IpAddress(*address);
  std::array<char, INET6_ADDRSTRLEN> terminated{};
  if (text.size() >= terminated.size() || text.find('\0') != std::string_view::npos) return std::nullopt;
  text.copy(terminated.data(), text.size());
  IpAddress address;
  if (inet_pton(AF_INET6, terminated.data(), address.bytes_.data()) != 1 || address.is_v4())
    return std::nullopt;
  return address;
}

std::strong_ordering IpAddress::operator<=>(const IpAddress& other) const {
  if (family() != other.family()) return family() <=> other.family();
  return std::memcmp(bytes_.data(), other.bytes_.data(), bytes_.size()) <=> 0;
}

std::optional<IpPrefix> IpPrefix::parse(std::string_view text) {
  const size_t slash = text.find('/');
  if (slash == std::string_view::npos) return std::nullopt;
  const auto first = IpAddress::parse(text.substr(0, slash));
  const auto bits = parse_decimal<uint8_t>(text.substr(slash + 1));
  if (!first || !bits || *bits > host(*first).length) return std::nullopt;
  return IpPrefix(*first, *bits);
}

IpPrefix IpPrefix::network() const {
  return {IpAddress(first_bits(address.v6(), bits_of(*this))), length};
}

IpAddress IpPrefix::last() const {
  Ipv6Bytes bytes;
  bytes.fill(0xff);
  bytes = first_bits(bytes, bits_of(*this));
  for (size_t i = 0; i < bytes.size(); ++i) bytes[i] = static_cast<uint8_t>(address.v6()[i] | ~bytes[i]);
  return IpAddress(bytes);
}

bool IpPrefix::contains(const IpAddress& other) const {
  return family() == other.family() && IpPrefix(other, length).network() == network();
}

std::optional<Endpoint> Endpoint::parse(std::string_view text) {
  const size_t colon = text.rfind(':');
  if (colon == std::string_view::npos) return std::nullopt;
  const std::string_view host = text.substr(0, colon);
  const bool has_brackets = host.starts_with('[') && host.ends_with(']');
  const auto address = IpAddress::parse(has_brackets ? host.substr(1, host.size() - 2) : host);
  const auto port = parse_decimal<uint16_t>(text.substr(colon + 1));
  if (!address || address->is_v4() == has_brackets || !port || *port == 0) return std::nullopt;
  return Endpoint{*address, *port};
}

std::string to_string(Ipv4Address address) {
  std::array<char, 16> text;
  return {text.data(), write_address(text.data(), address)};
}

std::string to_string(const IpAddress& address) {
  if (address.is_v4()) return to_string(address.v4());
  std::array<char, INET6_ADDRSTRLEN> text;
  return inet_ntop(AF_INET6, address.v6().data(), text.data(), text.size());
}

void append(std::string& text, const IpPrefix& prefix) {
  std::array<char, 20> buffer;
  char* end = buffer.data();
  if (prefix.is_v4()) {
    end = write_address(end, prefix.address.v4());
  } else {
    text += to_string(prefix.address);
  }
  text.append(buffer.data(), fmt::format_to(end, FMT_COMPILE("/{}"), prefix.length));
}

std::string to_string(const IpPrefix& prefix) {
  std::string text;
  append(text, prefix);
  return text;
}

std::string to_string(Ipv4Prefix prefix) {
  return to_string(IpPrefix(prefix));
}

std::string to_string(const Endpoint& endpoint) {
  // One that is not set is 0.0.0.0:0.
  const bool is_v4 = endpoint.address.is_v4() || endpoint == Endpoint{};
  return (is_v4 ? to_string(endpoint.address.v4()) : '[' + to_string(endpoint.address) + ']') + ':' +
         std::to_string(endpoint.port);
}

}  // namespace axle
