#include "control/host/dns_message.h"

#include "control/commands/command.h"
#include "control/host/words.h"

namespace axle::host {
namespace {

constexpr size_t kDnsHeaderSize = 12;
constexpr size_t kDnsRecordFields = 10;  // type, class, time to live and size
constexpr uint16_t kIsAnswer = 0x8000, kWantsRecursion = 0x0100, kErrorCode = 0x000f;
constexpr uint16_t kInternetClass = 1;
constexpr uint8_t kLongestLabel = 63;

uint16_t record_type_of(Family family) {
  return family == Family::kIpv4 ? 1 : 28;
}

bool is_same_letter(uint8_t first, uint8_t second) {
  const auto lower = [](uint8_t letter) {
    return letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter;
  };
  return lower(first) == lower(second);
}

std::string_view without_last_dot(std::string_view name) {
  return name.substr(0, name.size() - (name.ends_with('.') ? 1 : 0));
}

// A name ends with an empty label or a pointer, which need not be followed. The result may lie past the end.
size_t after_name(ConstBytes message, size_t at) {
  while (at < message.size() && message[at] != 0) {
    if (message[at] > kLongestLabel) return at + 2;
    at += 1 + message[at];
  }
  return at + 1;
}

std::vector<std::string_view> words_before_comment(std::string_view line) {
  return words_of(line.substr(0, line.find_first_of("#;")));
}

}  // namespace

DnsQuestion::DnsQuestion(uint16_t id, std::string_view name, Family family) : family_(family) {
  const auto put = [&](std::initializer_list<uint16_t> values) {
    for (const uint16_t value : values) {
      bytes_.push_back(static_cast<uint8_t>(value >> 8));
      bytes_.push_back(static_cast<uint8_t>(value));
    }
  };
  put({id, kWantsRecursion, 1, 0, 0, 0});
  for (name = without_last_dot(name); !name.empty();) {
    const std::string_view label = name.substr(0, name.find('.'));
    bytes_.push_back(static_cast<uint8_t>(label.size()));
    bytes_.insert(bytes_.end(), label.begin(), label.end());
    name.remove_prefix(std::min(name.size(), label.size() + 1));
  }
  bytes_.push_back(0);
  put({record_type_of(family), kInternetClass});
}

std::optional<std::vector<IpAddress>> DnsQuestion::read_answer(ConstBytes message) const {
  const auto field = [&](size_t at) { return load_be<uint16_t>(message.data() + at); };
  if (message.size() < bytes_.size() || field(0) != load_be<uint16_t>(bytes_.data()) ||
      (field(2) & kIsAnswer) == 0 || field(4) != 1 ||
      !std::equal(bytes_.begin() + kDnsHeaderSize, bytes_.end(), message.begin() + kDnsHeaderSize,
                  is_same_letter))
    return std::nullopt;

  // A recursive server has followed the aliases, so each address is the name's. Of an answer that was cut
  // short, those that are there will do.
  std::vector<IpAddress> addresses;
  size_t at = bytes_.size();
  for (size_t left = (field(2) & kErrorCode) == 0 ? field(6) : 0; left > 0; --left) {
    const size_t fields = after_name(message, at);
    const size_t data = fields + kDnsRecordFields;
    if (data > message.size() || (at = data + field(data - 2)) > message.size()) break;
    if (field(fields) != record_type_of(family_) || field(fields + 2) != kInternetClass ||
        at - data != IpAddress::any(family_).bytes().size())
      continue;
    const IpAddress address = IpAddress::read(family_, message.data() + data);
    if (address.family() == family_ && address != IpAddress::any(family_)) addresses.push_back(address);
  }
  return addresses;
}

std::vector<NameServer> name_servers_in(std::string_view text) {
  std::vector<NameServer> servers;
  while (!text.empty()) {
    const std::vector<std::string_view> words = words_before_comment(take_line(text));
    if (words.size() < 2 || words[0] != "nameserver") continue;
    const size_t percent = std::min(words[1].find('%'), words[1].size());
    if (const auto address = IpAddress::parse(words[1].substr(0, percent)))
      servers.push_back({*address, std::string(words[1].substr(std::min(percent + 1, words[1].size())))});
  }
  return servers;
}

std::vector<IpAddress> addresses_in_hosts(std::string_view text, std::string_view name) {
  const auto is_wanted = [&](std::string_view word) {
    return std::ranges::equal(without_last_dot(word), without_last_dot(name), is_same_letter);
  };
  std::vector<IpAddress> addresses;
  while (!text.empty()) {
    const std::vector<std::string_view> words = words_before_comment(take_line(text));
    if (words.empty() || std::none_of(words.begin() + 1, words.end(), is_wanted)) continue;
    if (const auto address = IpAddress::parse(words[0])) addresses.push_back(*address);
  }
  return addresses;
}

}  // namespace axle::host
