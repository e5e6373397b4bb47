#include "os/netlink.h"

#include <arpa/inet.h>

#include <cstring>

#include "os/system_error.h"

namespace axle {
namespace {

// The kernel fills a dump's datagrams up to this size.
constexpr size_t kBufferSize = 32 * 1024;

template <typename Visit>
void for_each_message(const uint8_t* bytes, ssize_t size, Visit visit) {
  auto left = static_cast<int>(size);
  for (const auto* message = reinterpret_cast<const nlmsghdr*>(bytes); mnl_nlmsg_ok(message, left);
       message = mnl_nlmsg_next(message, &left)) {
    visit(*message);
  }
}

}  // namespace

nlmsghdr* NetlinkRequest::start(unsigned type, unsigned flags) {
  last_offset_ = size();
  last_ = mnl_nlmsg_put_header(buffer_.data() + last_offset_);
  last_->nlmsg_type = static_cast<uint16_t>(type);
  last_->nlmsg_flags = static_cast<uint16_t>(NLM_F_REQUEST | flags);
  if ((flags & NLM_F_ACK) != 0 || flags == NLM_F_DUMP) ++endings_;
  return last_;
}

nlmsghdr* NetlinkRequest::add_copy(const nlmsghdr& original, unsigned flags) {
  if (size() + original.nlmsg_len > buffer_.size()) return nullptr;
  nlmsghdr* message = start(original.nlmsg_type, flags);
  const size_t payload_size = mnl_nlmsg_get_payload_len(&original);
  std::memcpy(mnl_nlmsg_put_extra_header(message, payload_size), mnl_nlmsg_get_payload(&original),
              payload_size);
  return message;
}

NetlinkAttributes::NetlinkAttributes(const nlmsghdr& message, size_t header_size)
    : payload_(static_cast<const uint8_t*>(mnl_nlmsg_get_payload_offset(&message, header_size)),
               static_cast<const uint8_t*>(mnl_nlmsg_get_payload_tail(&message))) {}

ConstBytes NetlinkAttributes::find(unsigned type) const {
  const uint8_t* end = payload_.data() + payload_.size();
  for (const auto* attribute = reinterpret_cast<const nlattr*>(payload_.data());
       mnl_attr_ok(attribute, static_cast<int>(end - reinterpret_cast<const uint8_t*>(attribute)));
       attribute = mnl_attr_next(attribute)) {
    if (mnl_attr_get_type(attribute) == type) {
      return {static_cast<const uint8_t*>(mnl_attr_get_payload(attribute)),
              mnl_attr_get_payload_len(attribute)};
    }
  }
  return {};
}

std::optional<Ipv4Address> NetlinkAttributes::address(unsigned type) const {
  const auto value = get<uint32_t>(type);
  return value ? std::optional(Ipv4Address{ntohl(*value)}) : std::nullopt;
}

void put_address(nlmsghdr* message, uint16_t type, Ipv4Address address) {
  mnl_attr_put_u32(message, type, htonl(address.value));
}

Netlink::Netlink(int bus, unsigned groups)
    : socket_(mnl_socket_open2(bus, SOCK_CLOEXEC), mnl_socket_close), buffer_(kBufferSize) {
  if (!socket_ || mnl_socket_bind(socket_.get(), groups, MNL_SOCKET_AUTOPID) < 0) {
    throw Error("cannot open a netlink socket: {}; this needs AF_NETLINK", errno_text());
  }
}

void Netlink::filter_dumps() {
  int on = 1;
  mnl_socket_setsockopt(socket_.get(), NETLINK_GET_STRICT_CHK, &on, sizeof on);
}

int Netlink::send(const NetlinkRequest& request, const Visitor& visit) {
  if (mnl_socket_sendto(socket_.get(), request.buffer_.data(), request.size()) < 0) return errno;

  // The kernel answers within the call above, and within each read of a dump. So nothing here waits, and a
  // refused batch, which leaves messages unanswered, ends the loop too.
  int first_error = 0;
  for (unsigned endings = 0; endings < request.endings_;) {
    const ssize_t size = recv(fd(), buffer_.data(), buffer_.size(), MSG_DONTWAIT);
    if (size < 0) return first_error != 0 ? first_error : errno;
    for_each_message(buffer_.data(), size, [&](const nlmsghdr& message) {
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
      for_each_message(buffer_.data(), size, visit);
    } else if (errno == ENOBUFS) {
      complete = false;
    } else {
      return complete;
    }
  }
}

}  // namespace axle
