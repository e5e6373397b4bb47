// axle decode
#include <fcntl.h>
#include <fmt/format.h>

#include <set>

#include "cli/diagnose/commands.h"
#include "cli/diagnose/datagram_finder.h"
#include "cli/diagnose/opener.h"
#include "cli/live_config.h"
#include "cli/terminal.h"
#include "core/ip_layout.h"
#include "core/text.h"
#include "os/fd.h"
#include "os/log.h"
#include "os/process.h"
#include "os/standard_output.h"

namespace axle::diagnose {
namespace {

std::set<uint16_t> tunnel_ports(const Config& config) {
  std::set<uint16_t> ports(config.listen_ports.begin(), config.listen_ports.end());
  for (const PeerConfig& peer : config.peers) {
    ports.insert(peer.named_endpoint ? peer.named_endpoint->port : peer.endpoint.port);
    ports.insert(peer.fallback_ports.begin(), peer.fallback_ports.end());
  }
  ports.erase(0);
  return ports;
}

std::string inner_address(ConstBytes packet, size_t at) {
  return to_string(Ipv4Address{load_be<uint32_t>(&packet[at])});
}

std::string inner_text(ConstBytes packet) {
  if (packet.empty()) return "keepalive";
  if (!holds_ipv4_header(packet)) return fmt::format("{} bytes", packet.size());
  const uint8_t protocol = packet[ipv4::kProtocol];
  const bool is_tcp_or_udp = protocol == tcp::kProtocol || protocol == udp::kProtocol;
  const ConstBytes body = packet.subspan(ipv4::header_size(packet.data()));
  const bool has_ports = is_tcp_or_udp && body.size() >= 4 &&
                         (load_be<uint16_t>(&packet[ipv4::kFragment]) & ipv4::kOffsetMask) == 0;
  const auto port = [&](size_t at) {
    return has_ports ? fmt::format(":{}", load_be<uint16_t>(&body[at])) : "";
  };
  const std::string name = protocol == 1                ? "icmp"
                           : !is_tcp_or_udp             ? fmt::format("protocol {}", protocol)
                           : protocol == tcp::kProtocol ? "tcp"
                                                        : "udp";
  return fmt::format("{}{} > {}{} {}, {} bytes", inner_address(packet, ipv4::kSource), port(0),
                     inner_address(packet, ipv4::kDestination), port(2), name, packet.size());
}

std::string datagram_text(const CapturedDatagram& captured, const Decoded& decoded, bool with_plaintext) {
  std::string text = fmt::format("#{} ", captured.frame);
  if (captured.has_headers())
    text += fmt::format("{} > {}, ", to_string(captured.source), to_string(captured.destination));
  text += fmt::format("{} bytes", decoded.size);
  if (const auto& opened = decoded.opened) {
    text += fmt::format(": node {} > {}, {}{}, epoch {}, sequence {}\n   {}", number(opened->header.sender),
                        number(opened->receiver), opened->masked ? "masked" : "not masked",
                        opened->under_accept_psk ? ", under accept_psk" : "", opened->header.epoch,
                        opened->header.sequence, inner_text(opened->plaintext));
    if (with_plaintext && !opened->plaintext.empty())
      text += fmt::format("\n   {:02x}", fmt::join(opened->plaintext, ""));
  }
  if (!decoded.problem.empty())
    text += fmt::format("\n   {}: {}", styled(decoded.problem, Style::kRed), printable(decoded.explanation));
  return text + '\n';
}

std::string datagram_json(const CapturedDatagram& captured, const Decoded& decoded, bool with_plaintext) {
  const auto or_null = [](std::string_view text) { return text.empty() ? "null" : json_string(text); };
  const auto end = [&](const Endpoint& endpoint) {
    return or_null(captured.has_headers() ? to_string(endpoint) : "");
  };
  std::string text = fmt::format(
      R"({{"frame":{},"source":{},"destination":{},"size":{},"opened":{},"problem":{},"explanation":{})",
      captured.frame, end(captured.source), end(captured.destination), decoded.size,
      decoded.opened.has_value(), or_null(decoded.problem), or_null(decoded.explanation));
  if (const auto& opened = decoded.opened) {
    const std::vector<uint8_t>& inner = opened->plaintext;
    text += fmt::format(
        R"(,"sender":{},"receiver":{},"masked":{},"key":"{}","epoch":{},"sequence":{},"keepalive":{})",
        number(opened->header.sender), number(opened->receiver), opened->masked,
        opened->under_accept_psk ? "accept_psk" : "psk", opened->header.epoch, opened->header.sequence,
        inner.empty());
    if (holds_ipv4_header(inner)) {
      text += fmt::format(R"(,"inner":{{"source":"{}","destination":"{}","protocol":{},"size":{}}})",
                          inner_address(inner, ipv4::kSource), inner_address(inner, ipv4::kDestination),
                          inner[ipv4::kProtocol], inner.size());
    }
    if (with_plaintext) text += fmt::format(R"(,"plaintext":"{:02x}")", fmt::join(inner, ""));
  }
  return text + "}\n";
}

std::vector<Decoded> decode_captured(Opener& opener, const CapturedDatagram& captured) {
  if (captured.flaw == CapturedDatagram::kNone) return opener.decode(captured.payload);
  if (captured.flaw == CapturedDatagram::kTruncated)
    return {{captured.payload.size(),
             {},
             "truncated",
             "the capture has only its start; capture whole packets, as with `tcpdump -s 0`"}};
  return {{captured.payload.size(),
           {},
           "missing_fragments",
           "its later fragments are not in the capture: the path drops them, or a filter on the port left "
           "them out"}};
}

void read_frames(const Invocation& call, DatagramFinder& finder) {
  if (call.has("--hex")) {
    const auto bytes = parse_hex(call.text("--hex"));
    if (!bytes) throw UsageError("--hex takes whole bytes in hex");
    return finder.add({Frame::kFromHex, *bytes});
  }
  const std::string path = call.text("FILE");
  const Fd file(
      checked(path == "-" ? dup(STDIN_FILENO) : open(path.c_str(), O_RDONLY | O_CLOEXEC), "open " + path));
  read_capture(
      [&](Bytes buffer) {
        return checked(TEMP_FAILURE_RETRY(read(file.get(), buffer.data(), buffer.size())), "read " + path);
      },
      [&](const Frame& frame) { finder.add(frame); });
}

}  // namespace

int run_decode(const Invocation& call) {
  if (call.has("FILE") == call.has("--hex")) throw UsageError("give either a file or --hex");
  const auto only_port = static_cast<uint16_t>(call.number("--port", 0, 1, UINT16_MAX));
  forbid_core_dumps();
  const Config config = load_config(config_path(call)).config;
  const std::set<uint16_t> ports = only_port != 0 ? std::set{only_port} : tunnel_ports(config);

  Opener opener(config);
  size_t datagrams = 0, opened = 0, with_problem = 0;
  DatagramFinder finder([&](const CapturedDatagram& captured) {
    if (captured.has_headers() && !ports.contains(captured.source.port) &&
        !ports.contains(captured.destination.port))
      return;
    for (const Decoded& decoded : decode_captured(opener, captured)) {
      ++datagrams;
      opened += decoded.opened ? 1 : 0;
      with_problem += decoded.problem.empty() ? 0 : 1;
      print((call.wants_json() ? datagram_json : datagram_text)(captured, decoded, call.has("--plaintext")));
    }
  });
  read_frames(call, finder);
  finder.finish();

  if (const auto link_type = finder.unknown_link_type())
    warn("frames of link type {} were passed over; capture Ethernet, Linux cooked or raw IP", *link_type);
  if (datagrams == 0) {
    throw Error(
        "none of the {} frame(s) is a UDP datagram on port {}; capture outside the tunnel, as `axle capture "
        "--outer` does, or give --port",
        finder.frames(), fmt::join(ports, " or "));
  }
  if (!call.wants_json())
    print(fmt::format("{} datagram(s), {} opened, {} with a problem\n", datagrams, opened, with_problem));
  return with_problem == 0 ? 0 : 1;
}

}  // namespace axle::diagnose
