// Addresses, prefixes and endpoints, with their text forms.
#pragma once

#include <array>
#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "core/bytes.h"

namespace axle {

struct Ipv4Address {
  uint32_t value = 0;  // host byte order

  // Dotted decimal. Leading zeros are decimal too.
  static std::optional<Ipv4Address> parse(std::string_view text);

  auto operator<=>(const Ipv4Address&) const = default;
};

// Keeps the host bits it was written with, so that it prints as it was given.
struct Ipv4Prefix {
  Ipv4Address address;
  uint8_t length = 0;

  static std::optional<Ipv4Prefix> parse(std::string_view text);

  constexpr uint32_t mask() const { return static_cast<uint32_t>(0xffff'ffff'0000'0000 >> length); }
  constexpr Ipv4Prefix network() const { return {{address.value & mask()}, length}; }
  constexpr bool contains(Ipv4Address other) const { return ((other.value ^ address.value) & mask()) == 0; }
  constexpr bool covers(Ipv4Prefix other) const { return length <= other.length && contains(other.address); }

  auto operator<=>(const Ipv4Prefix&) const = default;
};

// An outer address. It has IPv6's width and holds IPv4 in mapped form. All zero means unset.
class IpAddress {
 public:
  IpAddress() = default;
  explicit IpAddress(Ipv4Address address) {
    store_be<uint64_t>(bytes_.data() + 8, uint64_t{0xffff} << 32 | address.value);
  }

  Ipv4Address v4() const { return {load_be<uint32_t>(bytes_.data() + 12)}; }
  bool is_set() const { return (word(0) | word(1)) != 0; }
  uint64_t word(size_t index) const { return load<uint64_t>(bytes_.data() + 8 * index); }

  bool operator==(const IpAddress& other) const {
    return ((word(0) ^ other.word(0)) | (word(1) ^ other.word(1))) == 0;
  }

 private:
  std::array<uint8_t, 16> bytes_{};
};

struct Endpoint {
  IpAddress address;
  uint16_t port = 0;  // 0 means that there is no endpoint

  // "a.b.c.d:port", with a port that is not 0.
  static std::optional<Endpoint> parse(std::string_view text);

  bool is_set() const { return port != 0; }
  bool operator==(const Endpoint&) const = default;
};

using MacAddress = std::array<uint8_t, 6>;

std::string to_string(Ipv4Address address);
std::string to_string(Ipv4Prefix prefix);
std::string to_string(const Endpoint& endpoint);
// For a million rules, whose prefixes would each need an allocation.
void append(std::string& text, Ipv4Prefix prefix);

}  // namespace axle
