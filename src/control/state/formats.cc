#include "control/state/formats.h"

#include <fmt/format.h>

#include <algorithm>
#include <iterator>
#include <optional>

#include "control/digest.h"
#include "core/error.h"
#include "core/text.h"

namespace axle {
namespace {

constexpr std::string_view kUnset = "-";

std::string heading(std::string_view kind) {
  return fmt::format("# axle {} 1\n", kind);
}

std::string ending_for(std::string_view text) {
  return fmt::format("# end {:016x}\n", digest_of(text));
}

std::string with_ending(std::string text) {
  text += ending_for(text);
  return text;
}

// The lines between the heading and the ending.
std::string_view body_of(std::string_view text, std::string_view kind, std::string_view file_name) {
  const std::string first_line = heading(kind);
  if (!text.starts_with(first_line)) {
    throw Error("{} is damaged or from a later release: it does not start with `# axle {} 1`", file_name,
                kind);
  }
  const size_t last_line = text.rfind('\n', text.size() - 2) + 1;
  const std::string_view ending = text.substr(last_line);
  if (!ending.starts_with("# end") || !ending.ends_with('\n')) {
    throw Error("{} is damaged: its last line is not `# end`", file_name);
  }
  if (ending != "# end\n" && ending != ending_for(text.substr(0, last_line))) {
    throw Error("{} is damaged: its checksum is wrong (after an edit, leave a bare `# end`)", file_name);
  }
  return text.substr(first_line.size(), last_line - first_line.size());
}

std::string_view take_word(std::string_view& line) {
  const std::string_view word = line.substr(0, line.find(' '));
  line.remove_prefix(std::min(word.size() + 1, line.size()));
  return word;
}

template <size_t size>
bool parse_hex(std::string_view word, std::array<uint8_t, size>& bytes) {
  return word.size() == 2 * size &&
         sodium_hex2bin(bytes.data(), size, word.data(), word.size(), nullptr, nullptr, nullptr) == 0;
}

// 0.0.0.0 stands for no address, of either family.
std::string endpoint_word(const Endpoint& endpoint) {
  if (!endpoint.is_set()) return std::string(kUnset);
  return to_string(endpoint.address.is_set() ? endpoint
                                             : Endpoint{IpAddress::any(Family::kIpv4), endpoint.port});
}

std::optional<Endpoint> parse_endpoint(std::string_view word) {
  if (word == kUnset) return Endpoint{};
  std::optional<Endpoint> endpoint = Endpoint::parse(word);
  if (endpoint && endpoint->address == IpAddress::any(Family::kIpv4)) endpoint->address = {};
  return endpoint;
}

std::optional<SavedMark> parse_mark(std::string_view line) {
  KeyId key;
  const bool has_key = parse_hex(take_word(line), key);
  const auto epoch = parse_decimal<Epoch>(take_word(line));
  const auto sequence = parse_decimal<uint64_t>(take_word(line));
  const auto remote = parse_endpoint(take_word(line));
  const auto local = parse_endpoint(take_word(line));
  std::array<uint8_t, 8> configured;
  const bool has_configured = parse_hex(take_word(line), configured);
  const auto retired = parse_decimal<Epoch>(line);
  if (!has_key || !epoch || !sequence || !remote || !local || !has_configured || !retired)
    return std::nullopt;
  return SavedMark{key, {*epoch, *sequence}, *remote, *local, load_be<uint64_t>(configured.data()), *retired};
}

}  // namespace

std::string epoch_text(Epoch epoch) {
  return with_ending(fmt::format("{}{}\n", heading("epoch"), epoch));
}

Epoch parse_epoch(std::string_view text, std::string_view file_name) {
  std::string_view body = body_of(text, "epoch", file_name);
  const auto epoch = parse_decimal<Epoch>(take_line(body));
  // The upper half of the range is centuries away, and a step from its top would wrap.
  if (!epoch || *epoch >> 63 != 0 || !body.empty())
    throw Error("{} is damaged: it holds no epoch", file_name);
  return *epoch;
}

std::string policy_text(std::span<const Command> changes) {
  std::string text = heading("policy");
  for (const Command& change : changes) append_line(text, change);
  return with_ending(std::move(text));
}

std::vector<Command> parse_policy(std::string_view text, std::string_view file_name) {
  body_of(text, "policy", file_name);
  return parse_policy_script(text, file_name);  // the whole, for the lines' numbers
}

std::string marks_text(std::span<const SavedMark> marks) {
  std::string text = heading("marks");
  for (const SavedMark& mark : marks) {
    fmt::format_to(std::back_inserter(text), "{:02x} {} {} {} {} {:016x} {}\n", fmt::join(mark.key, ""),
                   mark.position.epoch, mark.position.sequence, endpoint_word(mark.remote),
                   endpoint_word(mark.local), mark.configured, mark.retired);
  }
  return with_ending(std::move(text));
}

std::vector<SavedMark> parse_marks(std::string_view text, std::string_view file_name) {
  std::vector<SavedMark> marks;
  for (std::string_view body = body_of(text, "marks", file_name); !body.empty();) {
    const std::optional<SavedMark> mark = parse_mark(take_line(body));
    if (!mark) throw Error("{} is damaged: line {} is not a mark", file_name, marks.size() + 2);
    marks.push_back(*mark);
  }
  return marks;
}

}  // namespace axle
