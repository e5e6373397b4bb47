#include "control/commands/protocol.h"

#include <sys/socket.h>

#include "core/error.h"
#include "core/text.h"

namespace axle {

sockaddr_un unix_address(const std::string& path) {
  sockaddr_un address{};
  if (path.size() >= sizeof address.sun_path) {
    throw Error("the socket path {} is over the {} bytes that Linux allows; set AXLE_SOCK to a shorter one",
                path, sizeof address.sun_path - 1);
  }
  address.sun_family = AF_UNIX;
  path.copy(address.sun_path, path.size());
  return address;
}

void append_reply(std::string& stream, const Reply& reply) {
  stream += reply.ok ? "ok " : "error ";
  stream += std::to_string(reply.text.size()) + '\n';
  stream += reply.text;
}

std::optional<Reply> take_reply(std::string_view& stream) {
  const size_t line_end = stream.find('\n');
  if (line_end == std::string_view::npos) return std::nullopt;
  const std::string_view line = stream.substr(0, line_end);
  const bool ok = line.starts_with("ok ");
  const auto size = parse_decimal<size_t>(line.substr(line.find(' ') + 1));
  if (!size || !(ok || line.starts_with("error "))) throw Error("the daemon's answer makes no sense");
  if (stream.size() - line_end - 1 < *size) return std::nullopt;

  Reply reply{ok, std::string(stream.substr(line_end + 1, *size))};
  stream.remove_prefix(line_end + 1 + *size);
  return reply;
}

}  // namespace axle
