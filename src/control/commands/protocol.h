// What the daemon's control sockets and their clients agree on. docs/commands.md describes it.
#pragma once

#include <sys/un.h>

#include <optional>
#include <string>
#include <string_view>

namespace axle {

// The longest datagram, and the longest line on the stream socket.
inline constexpr size_t kMaxRequestSize = 4096;

inline std::string stream_socket_path(const std::string& datagram_socket_path) {
  return datagram_socket_path + ".stream";
}

// Throws Error if the path is too long.
sockaddr_un unix_address(const std::string& path);

// The answer to `health`, unless it is a line for each fault.
inline constexpr std::string_view kHealthy = "healthy\n";

struct Reply {
  bool ok = true;
  std::string text;
  bool is_acknowledgement = false;  // of a change or a malformed command; only the stream socket sends those
};

// On the stream socket a reply is "ok SIZE\n" or "error SIZE\n", then SIZE bytes of text.
void append_reply(std::string& stream, const Reply& reply);
// Removes the first reply from `stream` if it is whole. Throws Error if that is not a reply.
std::optional<Reply> take_reply(std::string_view& stream);

}  // namespace axle
