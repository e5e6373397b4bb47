#include "os/netlink.h"

#include <arpa/inet.h>
#include <linux/rtnetlink.h>

#include <algorithm>

#include "os/system_error.h"

namespace axle {
namespace {

// The kernel fills a dump's datagrams up to this size.
constexpr size_t kBufferSize = 32 * 1024;

// What follows a message or an attribute of that size, and its padding.
ConstBytes after(ConstBytes bytes, size_t size) {
  return bytes.subspan(std::min<size_t>(NLMSG_ALIGN(size), bytes.size()));
}

ConstBytes payload_of(const nlmsghdr& message) {
  return after({reinterpret_cast<const uint8_t*>(&message), message.nlmsg_len}, sizeof message);
}

// An IPv4 route may lead through an IPv6 router, behind the number of its family.
IpAddress gateway_in(const NetlinkAttributes& attributes) {
  if (const ConstBytes via = attributes.find(RTA_VIA); via.size() == sizeof(rtvia) + sizeof(Ipv6Bytes))
    return IpAddress::read(Family::kIpv6, &via[sizeof(rtvia)]);
  return attributes.ip_address(RTA_GATEWAY).value_or(IpAddress());
}

}  // namespace

void for_each_message(ConstBytes datagram, const Netlink::Visitor& visit) {
  for (ConstBytes left = datagram; left.size() >= sizeof(nlmsghdr);) {
    const auto& message = *reinterpret_cast<const nlmsghdr*>(left.data());
    if (message.nlmsg_len < sizeof message || message.nlmsg_len > left.size()) return;
    visit(message);
    left = after(left, message.nlmsg_len);
  }
}

uint8_t* extend(nlmsghdr* message, size_t size) {
  uint8_t* end = reinterpret_cast<uint8_t*>(message) + message->nlmsg_len;
  message->nlmsg_len += static_cast<uint32_t>(NLMSG_ALIGN(size));
  return end;
}

nlmsghdr* NetlinkRequest::start(unsigned type, unsigned flags) {
  last_offset_ = size();
  last_ = reinterpret_cast<nlmsghdr*>(buffer_.data() + last_offset_);
  last_->nlmsg_len = sizeof(nlmsghdr);
  last_->nlmsg_type = static_cast<uint16_t>(type);
  last_->nlmsg_flags = static_cast<uint16_t>(NLM_F_REQUEST | flags);
  if ((flags & NLM_F_ACK) != 0 || flags == NLM_F_DUMP) ++endings_;
  return last_;
}

nlmsghdr* NetlinkRequest::add_copy(const nlmsghdr& original, unsigned flags) {
  if (size() + original.nlmsg_len > buffer_.size()) return nullptr;
  nlmsghdr* message = start(original.nlmsg_type, flags);
  const ConstBytes payload = payload_of(original);
  std::ranges::copy(payload, extend(message, payload.size()));
  return message;
}

NetlinkAttributes::NetlinkAttributes(const nlmsghdr& message, size_t header_size)
    : payload_(after(payload_of(message), header_size)) {}

ConstBytes NetlinkAttributes::find(unsigned type) const {
  for (ConstBytes left = payload_; left.size() >= sizeof(nlattr);) {
    const auto attribute = load<nlattr>(left.data());
    if (attribute.nla_len < sizeof attribute || attribute.nla_len > left.size()) break;
    if (static_cast<unsigned>(attribute.nla_type & NLA_TYPE_MASK) == type) {
      return left.first(attribute.nla_len).subspan(sizeof attribute);
    }
    left = after(left, attribute.nla_len);
  }
  return {};
}

std::optional<Ipv4Address> NetlinkAttributes::address(unsigned type) const {
  const auto value = get<uint32_t>(type);
  return value ? std::optional(Ipv4Address{ntohl(*value)}) : std::nullopt;
}

std::optional<IpAddress> NetlinkAttributes::ip_address(unsigned type) const {
  if (const auto narrow = address(type)) return IpAddress(*narrow);
  const auto wide = get<Ipv6Bytes>(type);
  return wide ? std::optional(IpAddress(*wide)) : std::nullopt;
}

std::vector<RoutePath> paths_of(const NetlinkAttributes& route) {
  std::vector<RoutePath> paths;
  for (ConstBytes left = route.find(RTA_MULTIPATH); left.size() >= sizeof(rtnexthop);) {
    const auto path = load<rtnexthop>(left.data());
    const size_t size = std::clamp<size_t>(RTNH_ALIGN(path.rtnh_len), sizeof path, left.size());
    paths.push_back(
        {path.rtnh_ifindex, gateway_in(NetlinkAttributes(left.first(size).subspan(sizeof path)))});
    left = left.subspan(size);
  }
  if (paths.empty()) paths.push_back({route.get<int>(RTA_OIF).value_or(0), gateway_in(route)});
  return paths;
}

void put_bytes(nlmsghdr* message, uint16_t type, ConstBytes value) {
  store(extend(message, sizeof(nlattr)), nlattr{static_cast<uint16_t>(sizeof(nlattr) + value.size()), type});
  std::ranges::copy(value, extend(message, value.size()));
}

void put_u32(nlmsghdr* message, uint16_t type, uint32_t value) {
  put_bytes(message, type, {reinterpret_cast<const uint8_t*>(&value), sizeof value});
}

void put_string(nlmsghdr* message, uint16_t type, const std::string& text) {
  put_bytes(message, type, {reinterpret_cast<const uint8_t*>(text.c_str()), text.size() + 1});
}

void put_address(nlmsghdr* message, uint16_t type, Ipv4Address address) {
  put_u32(message, type, htonl(address.value));
}

void put_address(nlmsghdr* message, uint16_t type, const IpAddress& address) {
  put_bytes(message, type, address.bytes());
}

nlattr* start_nest(nlmsghdr* message, uint16_t type) {
  auto* nest = reinterpret_cast<nlattr*>(extend(message, sizeof(nlattr)));
  nest->nla_type = static_cast<uint16_t>(NLA_F_NESTED | type);
  return nest;
}

void end_nest(nlmsghdr* message, nlattr* nest) {
  nest->nla_len = static_cast<uint16_t>(extend(message, 0) - reinterpret_cast<uint8_t*>(nest));
}

Netlink::Netlink(int bus, unsigned groups)
    : socket_(socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, bus)), buffer_(kBufferSize) {
  const sockaddr_nl local{AF_NETLINK, 0, 0, groups};
  if (!socket_ || bind(fd(), reinterpret_cast<const sockaddr*>(&local), sizeof local) < 0) {
    throw Error("cannot open a netlink socket: {}; this needs AF_NETLINK", errno_text());
  }
}

void Netlink::filter_dumps() {
  const int on = 1;
  setsockopt(fd(), SOL_NETLINK, NETLINK_GET_STRICT_CHK, &on, sizeof on);
}

int Netlink::send(const NetlinkRequest& request, const Visitor& visit) {
  if (::send(fd(), request.buffer_.data(), request.size(), 0) < 0) return errno;

  // The kernel answers within the call above, and within each read of a dump. So nothing here waits, and a
  // refused batch, which leaves messages unanswered, ends the loop too.
  int first_error = 0;
  for (unsigned endings = 0; endings < request.endings_;) {
    const ssize_t size = recv(fd(), buffer_.data(), buffer_.size(), MSG_DONTWAIT);
    if (size < 0) return first_error != 0 ? first_error : errno;
    for_each_message(ConstBytes(buffer_).first(size), [&](const nlmsghdr& message) {
      if (message.nlmsg_type == NLMSG_ERROR || message.nlmsg_type == NLMSG_DONE) {
        ++endings;
        if (first_error == 0) first_error = -header_of<int>(message);
      } else if (visit) {
        visit(message);
      }
    });
  }
  return first_error;
}

bool Netlink::drain(const Visitor& visit) {
  bool complete = true;
  for (;;) {
    const ssize_t size = recv(fd(), buffer_.data(), buffer_.size(), MSG_DONTWAIT);
    if (size >= 0) {
      for_each_message(ConstBytes(buffer_).first(size), visit);
    } else if (errno == ENOBUFS) {
      complete = false;
    } else {
      return complete;
    }
  }
}

}  // namespace axle
