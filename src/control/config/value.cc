#include "control/config/value.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <charconv>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <numeric>

#include "core/text.h"

namespace axle::config_file {
namespace {

constexpr size_t kMaxWarnings = 20;
// Shorter than a key in hex or in base64.
constexpr size_t kMaxShownSize = 40;

// Space, tab, line ends, no-break space, zero-width space and byte order mark.
constexpr std::array<std::string_view, 7> kSpaces{" ", "\t", "\r", "\n", "\u00a0", "\u200b", "\ufeff"};

bool is_digit(char c) {
  return c >= '0' && c <= '9';
}

bool is_name_character(char c) {
  return is_digit(c) || c == '_' || (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z');
}

bool has_hex_run(std::string_view text) {
  constexpr std::string_view kHexDigits = "0123456789abcdefABCDEF";
  const auto is_hex = [&](char c, bool wanted) { return (kHexDigits.find(c) != kHexDigits.npos) == wanted; };
  return std::search_n(text.begin(), text.end(), 12, true, is_hex) != text.end();
}

bool could_be_secret(std::string_view text) {
  return text.size() > kMaxShownSize || has_hex_run(text);
}

std::string shown_key(std::string_view key) {
  if (key.empty()) return "\"\"";
  return could_be_secret(key) ? "<hidden>" : printable(key);
}

std::string_view describe(JsonType type) {
  constexpr std::array<std::string_view, 6> kNames{"null",           "true or false", "a number",
                                                   "text in quotes", "a list in [ ]", "an object in { }"};
  return kNames[static_cast<size_t>(type)];
}

// Levenshtein's, blind to the case of `typed`.
size_t edit_distance(std::string_view typed, std::string_view known) {
  std::vector<size_t> row(known.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const unsigned char c : typed.substr(0, kMaxShownSize)) {
    size_t diagonal = row[0]++;
    for (size_t i = 1; i < row.size(); ++i) {
      const size_t replaced = diagonal + (std::tolower(c) != known[i - 1]);
      diagonal = row[i];
      row[i] = std::min({replaced, row[i] + 1, row[i - 1] + 1});
    }
  }
  return row.back();
}

}  // namespace

std::string_view trimmed(std::string_view text) {
  for (size_t size_before = 0; size_before != text.size();) {
    size_before = text.size();
    for (const auto space : kSpaces) {
      if (text.starts_with(space)) text.remove_prefix(space.size());
      if (text.ends_with(space)) text.remove_suffix(space.size());
    }
  }
  return text;
}

std::string plain_numerals(std::string_view text) {
  if (text.size() > kMaxShownSize) return {};
  std::string plain;
  for (size_t i = 0; i < text.size(); ++i) {
    const bool in_number = !plain.empty() && is_digit(plain.back());
    const bool digit_follows = i + 1 < text.size() && is_digit(text[i + 1]);
    const bool is_filler = in_number ? text[i] == '_' : text[i] == '+' || text[i] == '0';
    if (!is_filler || !digit_follows) plain += text[i];
  }
  return plain;
}

const JsonNode& Value::node() const {
  return document_->tree_.nodes[index_];
}

std::vector<Value> Value::children() const {
  std::vector<Value> values;
  for (uint32_t child = index_ + 1; child < node().end; child = values.back().node().end) {
    values.push_back({*document_, child});
  }
  return values;
}

void Value::expect(JsonType type) const {
  if (node().type != type) {
    fail("UnexpectedToken", fmt::format("expected {}, but found {}", describe(type), describe(node().type)));
  }
}

bool Value::boolean() const {
  expect(JsonType::kBoolean);
  return node().text == "true";
}

std::string_view Value::exact_text() const {
  expect(JsonType::kString);
  return node().text;
}

std::string_view Value::text() const {
  expect(JsonType::kString);
  return trimmed(has_variable() ? expanded_text() : node().text);
}

// Messages quote the text as it is in the file, so they never show what a variable holds.
std::string_view Value::expanded_text() const {
  const auto [entry, is_new] = document_->expansions_.try_emplace(index_);
  SecretText& text = entry->second;
  if (!is_new) return view_of(text);

  std::string_view rest = node().text;
  for (size_t start = 0; (start = rest.find("${")) != std::string_view::npos;) {
    append(text, rest.substr(0, start));
    if (rest.substr(0, start).ends_with('$')) {  // $${ stands for ${
      rest.remove_prefix(start + 1);
      continue;
    }
    rest.remove_prefix(start + 2);
    const std::string name(rest.begin(), std::ranges::find_if_not(rest, is_name_character));
    rest.remove_prefix(name.size());
    if (name.empty() || is_digit(name[0]) || !rest.starts_with('}')) {
      fail("InvalidVariable",
           "a variable is written ${NAME}, with letters, digits and _; write $${ for a plain ${");
    }
    rest.remove_prefix(1);
    const char* const content = std::getenv(name.c_str());
    if (content == nullptr) {
      fail("UnsetVariable", fmt::format("the variable {} is not set; put it in this program's environment",
                                        has_hex_run(name) ? "here" : name));
    }
    if ((document_->expanded_size_ += std::strlen(content)) > kMaxFileSize) {
      fail("ConfigTooLarge", fmt::format("a config's variables may add at most {} MiB", kMaxFileSize >> 20));
    }
    append(text, content);
  }
  append(text, rest);
  return view_of(text);
}

// Subnetra also takes "1400" and 1400.0, which templates tend to write.
std::optional<double> Value::real_number() const {
  const std::string_view spelling = node().type == JsonType::kString ? text() : node().text;
  // The zeros that lead a fraction count.
  const std::string plain = spelling.find('.') == std::string_view::npos ? plain_numerals(spelling) : "";
  const std::string_view digits = plain.empty() ? spelling : plain;
  const char* const end = digits.data() + digits.size();
  double value = 0;
  const auto [stop, error] = std::from_chars(digits.data(), end, value);
  if (error != std::errc() || stop != end || !std::isfinite(value)) return std::nullopt;
  return value;
}

uint32_t Value::whole_number(std::string_view error_name, size_t min, size_t max) const {
  if (node().type != JsonType::kString) expect(JsonType::kNumber);
  const double value = real_number().value_or(-1);
  if (value != std::floor(value) || value < static_cast<double>(min) || value > static_cast<double>(max)) {
    fail(error_name, fmt::format("{} is not a whole number from {} to {}", quoted(), min, max));
  }
  return static_cast<uint32_t>(value);
}

size_t Value::choice(std::span<const std::string_view> choices, std::string_view error_name) const {
  const auto found = std::find(choices.begin(), choices.end(), text());
  if (found != choices.end()) return found - choices.begin();
  std::string listed;
  for (const auto name : choices) listed += fmt::format(R"({}"{}")", listed.empty() ? "" : ", ", name);
  fail(error_name, fmt::format("{} is not one of {}", quoted(), listed));
}

IpPrefix Value::prefix() const {
  if (text().find(':') != std::string_view::npos) {
    if (const auto prefix = IpPrefix::parse(text())) return *prefix;
    fail("InvalidCidr",
         quoted() + (IpAddress::parse(text())
                         ? " has no prefix length; add that of its network, or /128 for one host"
                         : " is not an IPv6 address with a prefix length up to 128, like fd00::1/64"));
  }
  const std::string plain = plain_numerals(text());
  if (const auto prefix = IpPrefix::parse(plain)) return *prefix;
  if (Ipv4Address::parse(plain)) {
    fail("InvalidCidr", quoted() + " has no prefix length; add that of its network, or /32 for one host");
  }
  fail("InvalidCidr", quoted() + " is not an IPv4 address with a prefix length up to 32, like 10.0.0.1/24");
}

std::vector<Value> Value::items() const {
  expect(JsonType::kList);
  return children();
}

std::vector<Value> Value::one_or_more() const {
  return is_list() ? children() : std::vector{*this};
}

std::string Value::path() const {
  if (index_ == 0) return std::string(missing_key_);
  const Value parent(*document_, node().parent);
  std::string path = parent.path();
  if (parent.is_list()) {
    const auto siblings = parent.children();
    const auto is_earlier = [&](const Value& sibling) { return sibling.index_ < index_; };
    path += fmt::format("[{}]", std::count_if(siblings.begin(), siblings.end(), is_earlier));
  } else {
    if (!path.empty()) path += '.';
    path += shown_key(node().key);
  }
  return missing_key_.empty() ? path : fmt::format("{}.{}", path, missing_key_);
}

std::string Value::quoted() const {
  if (could_be_secret(node().text)) return "the value";
  return node().type == JsonType::kString ? json_string(node().text) : std::string(node().text);
}

void Value::fail(std::string_view error_name, std::string_view cause) const {
  std::string message = fmt::format("{}: {}", path(), cause);
  // An error ends the reading before any warning is shown, and a misspelling may be its real cause.
  if (!missing_key_.empty()) {
    for (const Value& member : children()) {
      if (edit_distance(member.node().key, missing_key_) > (missing_key_.size() + 1) / 2) continue;
      message += fmt::format(R"(; is "{}" a misspelling of it?)", shown_key(member.node().key));
      break;
    }
  }
  document_->source_.fail(node().offset, error_name, message);
}

const Value& Value::required(std::string_view error_name, std::string_view cure) const {
  if (!*this) fail(error_name, fmt::format("this key is missing; {}", cure));
  return *this;
}

void Value::warn(std::string_view text) const {
  if (document_->should_warn_of(text)) document_->warn(node().offset, path(), text);
}

Object::Object(const Value& value) : value_(value) {
  value.expect(JsonType::kObject);
  members_ = value.children();
}

// Only known keys must be unique: files for Subnetra repeat keys such as "comment".
Value Object::operator[](std::string_view key) {
  known_keys_.push_back(key);
  const auto has_key = [&](const Value& member) { return member.node().key == key; };
  const auto first = std::find_if(members_.begin(), members_.end(), has_key);
  if (first == members_.end()) return {*value_.document_, value_.index_, key};

  if (const auto second = std::find_if(first + 1, members_.end(), has_key); second != members_.end()) {
    const Source& source = value_.document_->source_;
    source.fail(second->node().key_offset, "DuplicateField",
                fmt::format("{}: this key is already set at {}; keep one of the two", second->path(),
                            source.place(first->node().key_offset)));
  }
  return *first;
}

void Object::warn_of_unknown_keys() const {
  for (const Value& member : members_) {
    const std::string_view key = member.node().key;
    if (std::find(known_keys_.begin(), known_keys_.end(), key) != known_keys_.end()) continue;
    if (!value_.document_->should_warn_of(key)) continue;
    const auto nearest = std::min_element(known_keys_.begin(), known_keys_.end(), [&](auto a, auto b) {
      return edit_distance(key, a) < edit_distance(key, b);
    });
    value_.document_->warn(
        member.node().key_offset, member.path(),
        fmt::format(R"(this unknown key is ignored; the nearest known one is "{}")", *nearest));
  }
}

bool Document::should_warn_of(std::string_view topic) {
  if (warnings_.size() > kMaxWarnings || !topics_.insert(std::hash<std::string_view>()(topic)).second) {
    return false;
  }
  if (warnings_.size() < kMaxWarnings) return true;
  warnings_.push_back(source_.file_name() + ": further warnings are left out.");
  return false;
}

void Document::warn(size_t offset, std::string_view path, std::string_view text) {
  warnings_.push_back(fmt::format("{}: {}: {}.", source_.place(offset), path, text));
}

}  // namespace axle::config_file
