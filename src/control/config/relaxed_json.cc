#include "control/config/relaxed_json.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <vector>

namespace axle::config_file {
namespace {

constexpr size_t kNowhere = std::string_view::npos;
constexpr std::string_view kNoBreakSpace = "\u00a0";
constexpr std::array<std::string_view, 5> kCurlyQuotes{"\u201c", "\u201d", "\u201e", "\u2018", "\u2019"};

class Scanner {
 public:
  Scanner(const Source& source, size_t padding) : source_(source), text_(source.text()) {
    strict_.resize(text_.size() + padding, ' ');
  }

  SecretText run() && {
    skip_blanks();
    if (at_ == text_.size()) source_.fail(at_, "UnexpectedEndOfInput", "the config is empty");
    if (text_[at_] != '{') fail(at_, "a config is a JSON object, and starts with {");
    do {
      copy_token();
      skip_blanks();
    } while (!open_.empty() && at_ < text_.size());

    if (!open_.empty()) {
      source_.fail(open_.back(), "UnexpectedEndOfInput",
                   fmt::format("this {} is never closed; is the file cut short?", text_[open_.back()]));
    }
    if (at_ < text_.size()) fail(at_, "there is text after the config's closing }");
    return std::move(strict_);
  }

 private:
  [[noreturn]] void fail(size_t offset, std::string_view cause) const {
    source_.fail(offset, "SyntaxError", cause);
  }

  void skip_blanks() {
    at_ = find_token(text_, at_);
    if (text_.substr(at_).starts_with("/*")) fail(at_, "this comment is never closed; end it with */");
  }

  void copy_token() {
    const size_t start = at_;
    const char c = text_[start];
    if (c == '"') {
      at_ = checked_string_end();
    } else if (c == '{' || c == '[') {
      open_bracket();
    } else if (c == '}' || c == ']') {
      close_bracket();
    } else if (c == '\'') {
      fail(at_, "JSON has no single quotes; use \"");
    } else if (c == '$') {
      fail(at_, R"(a variable stands in double quotes, even for a number: "${NAME}")");
    } else if (c == '#') {
      fail(at_, "a comment starts with // or /*");
    } else if (const auto byte = static_cast<uint8_t>(c); byte < ' ' || byte > '~' || c == '\\') {
      refuse_curly_quotes(at_, 3);
      fail(at_, "this character cannot stand outside a string; remove it");
    }
    ++at_;
    std::copy_n(text_.data() + start, at_ - start, strict_.data() + start);
    token_before_last_ = last_token_;
    last_token_ = start;
  }

  size_t checked_string_end() const {
    const size_t end = find_string_end(text_, at_);
    if (end < text_.size() && text_[end] == '"') return end;
    refuse_curly_quotes(at_, end - at_);
    if (end == text_.size() || text_[end] == '\n' || text_[end] == '\r') {
      fail(at_, "this string does not end on its line; a \" is missing here or earlier on the line");
    }
    fail(end, "a string cannot hold a tab or another control character; remove it");
  }

  void refuse_curly_quotes(size_t start, size_t size) const {
    size_t first = kNowhere;
    for (const auto quote : kCurlyQuotes) first = std::min(first, text_.substr(start, size).find(quote));
    if (first != kNowhere) fail(start + first, "this is a curly quote; use a straight \"");
  }

  void open_bracket() {
    if (open_.size() == kMaxNesting) {
      source_.fail(at_, "NestingTooDeep", fmt::format("lists and objects nest at most {} deep", kMaxNesting));
    }
    open_.push_back(at_);
  }

  void close_bracket() {
    const char expected = text_[open_.back()] == '{' ? '}' : ']';
    if (text_[at_] != expected) {
      fail(at_, fmt::format("expected {} to close what {} opens", expected, source_.place(open_.back())));
    }
    // A comma straight after the opening bracket stays, for the parser to refuse.
    if (text_[last_token_] == ',' && token_before_last_ != open_.back()) strict_[last_token_] = ' ';
    open_.pop_back();
  }

  const Source& source_;
  std::string_view text_;
  SecretText strict_;
  std::vector<size_t> open_;  // the offsets of the brackets that are not closed yet
  size_t at_ = 0;
  size_t last_token_ = 0;
  size_t token_before_last_ = 0;
};

}  // namespace

SecretText to_strict_json(const Source& source, size_t padding) {
  return Scanner(source, padding).run();
}

size_t find_token(std::string_view text, size_t at) {
  while (at < text.size()) {
    const std::string_view rest = text.substr(at);
    if (rest[0] == ' ' || rest[0] == '\n' || rest[0] == '\r' || rest[0] == '\t') {
      ++at;
    } else if (rest.starts_with(kNoBreakSpace)) {
      at += kNoBreakSpace.size();
    } else if (rest.starts_with("//")) {
      at += std::min(rest.find_first_of("\r\n"), rest.size());
    } else if (const size_t end = rest.starts_with("/*") ? rest.find("*/", 2) : kNowhere; end != kNowhere) {
      at += end + 2;
    } else {
      break;
    }
  }
  return at;
}

size_t find_string_end(std::string_view text, size_t start) {
  bool escaped = false;
  for (size_t at = start + 1; at < text.size(); ++at) {
    if (static_cast<uint8_t>(text[at]) < ' ' || (text[at] == '"' && !escaped)) return at;
    escaped = text[at] == '\\' && !escaped;
  }
  return text.size();
}

}  // namespace axle::config_file
