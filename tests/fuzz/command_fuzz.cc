// The input is read as a command, as a policy script, as a request for a tap and as a stream of replies.
#include <cstdint>
#include <cstdio>
#include <cstdlib>

#include "control/commands/command.h"
#include "control/commands/protocol.h"
#include "control/commands/tap_request.h"
#include "core/error.h"
#include "core/text.h"

namespace axle {
namespace {

// For what we printed ourselves, an Error is a finding too.
template <typename Condition>
void require(Condition holds) {
  try {
    if (holds()) return;
  } catch (const Error& error) {
    std::fputs(error.what(), stderr);
  }
  std::abort();
}

void check_command(std::string_view input) {
  const Command command = parse_command(input);
  std::string text;
  append_line(text, command);
  std::string_view rest = text;
  require([&] { return parse_command(take_line(rest)) == command && rest.empty(); });
}

void check_script(std::string_view input) {
  const std::vector<Command> commands = parse_policy_script(input, "rules");
  std::string text;
  for (const Command& command : commands) append_line(text, command);
  require([&] { return parse_policy_script(text, "rules") == commands; });
}

void check_tap_request(std::string_view input) {
  const TapRequest request = TapRequest::parse(input);
  require([&] { return TapRequest::parse(request.line()) == request; });
}

void check_replies(std::string_view input) {
  std::string_view rest = input;
  while (const std::optional<Reply> reply = take_reply(rest)) {
    if (!input.ends_with(rest) || !input.substr(0, input.size() - rest.size()).ends_with(reply->text))
      std::abort();
  }
}

}  // namespace
}  // namespace axle

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer chose the name.
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  for (const auto check :
       {axle::check_command, axle::check_script, axle::check_tap_request, axle::check_replies}) {
    try {
      check({reinterpret_cast<const char*>(data), size});
    } catch (const axle::Error& error) {
      if (axle::printable(error.what()) != error.what()) std::abort();
    }
  }
  return 0;
}
