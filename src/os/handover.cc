#include "os/handover.h"

#include <sys/socket.h>

#include <algorithm>
#include <array>

#include "core/bytes.h"
#include "os/process.h"

namespace axle {
namespace {

constexpr size_t kMost = 253;  // the kernel's limit for descriptors in one message

struct Message {
  Message() {
    header.msg_iov = &payload;
    header.msg_iovlen = 1;
    header.msg_control = control.data();
    header.msg_controllen = sizeof control;
  }
  Message(const Message&) = delete;
  Message& operator=(const Message&) = delete;

  std::array<uint64_t, kMost> labels{};
  alignas(cmsghdr) std::array<uint8_t, CMSG_SPACE(kMost * sizeof(int))> control{};
  iovec payload{labels.data(), sizeof labels};
  msghdr header{};
};

bool is_to_same_user(const Fd& connection) {
  ucred peer{};
  socklen_t size = sizeof peer;
  return getsockopt(connection.get(), SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 && peer.uid == geteuid();
}

}  // namespace

void send_holdings(const Fd& connection, std::span<const Holding> holdings) {
  if (!is_to_same_user(connection) || holdings.size() > kMost) return;
  Message message;
  auto* rights = reinterpret_cast<cmsghdr*>(message.control.data());
  size_t descriptors = 0;
  size_t first_without = holdings.size();
  for (const Holding& holding : holdings) {
    if (holding.fd < 0) {
      message.labels[--first_without] = holding.label;
    } else {
      store(CMSG_DATA(rights) + descriptors * sizeof(int), holding.fd);
      message.labels[descriptors++] = holding.label;
    }
  }
  rights->cmsg_level = SOL_SOCKET;
  rights->cmsg_type = SCM_RIGHTS;
  rights->cmsg_len = CMSG_LEN(descriptors * sizeof(int));
  message.header.msg_controllen = CMSG_SPACE(descriptors * sizeof(int));
  message.payload.iov_len = holdings.size() * sizeof(uint64_t);
  sendmsg(connection.get(), &message.header, MSG_DONTWAIT | MSG_NOSIGNAL);
}

std::map<uint64_t, Fd> receive_holdings(const Fd& connection, Nanoseconds patience) {
  if (!is_to_same_user(connection) || !wait_readable(connection.get(), patience)) return {};
  Message message;
  const ssize_t size = recvmsg(connection.get(), &message.header, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
  if (size <= 0) return {};

  const cmsghdr* rights = CMSG_FIRSTHDR(&message.header);
  const size_t descriptors = rights != nullptr ? (rights->cmsg_len - CMSG_LEN(0)) / sizeof(int) : 0;
  std::map<uint64_t, Fd> holdings;
  for (size_t i = 0; i < std::max(descriptors, size / sizeof(uint64_t)); ++i) {
    holdings[message.labels[i]] = i < descriptors ? Fd(load<int>(CMSG_DATA(rights) + i * sizeof(int))) : Fd();
  }
  if ((message.header.msg_flags & MSG_CTRUNC) != 0) holdings.clear();
  return holdings;
}

}  // namespace axle
