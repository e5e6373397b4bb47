// As much of DNS (RFC 1035) and of the resolver's files as it takes to find a peer's addresses.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "core/address.h"

namespace axle::host {

class DnsQuestion {
 public:
  // `name` is a valid host name.
  DnsQuestion(uint16_t id, std::string_view name, Family family);

  ConstBytes bytes() const { return bytes_; }
  // Empty if the message is no answer to this question. A refusal is an answer without addresses.
  std::optional<std::vector<IpAddress>> read_answer(ConstBytes message) const;

 private:
  Family family_;
  std::vector<uint8_t> bytes_;
};

struct NameServer {
  IpAddress address;
  std::string zone{};  // the device of a link-local address

  bool operator==(const NameServer&) const = default;
};

// From the text of a resolv.conf.
std::vector<NameServer> name_servers_in(std::string_view text);
// From the text of /etc/hosts.
std::vector<IpAddress> addresses_in_hosts(std::string_view text, std::string_view name);

}  // namespace axle::host
