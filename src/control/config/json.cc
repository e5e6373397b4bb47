#include "control/config/json.h"

#include <fmt/core.h>
#include <simdjson.h>

#include <algorithm>

#include "control/config/relaxed_json.h"
#include "core/error.h"

namespace axle::config_file {
namespace {

namespace ondemand = simdjson::ondemand;

// simdjson copies the input's last partial block to the stack, where it could not be wiped. With this many
// spaces behind the text, that block holds nothing else.
constexpr size_t kBlankTail = 128;

class TreeBuilder {
 public:
  explicit TreeBuilder(const Source& source)
      : source_(source),
        text_(source.text()),
        tree_{to_strict_json(source, kBlankTail + simdjson::SIMDJSON_PADDING), {}} {}

  JsonTree run() && {
    const auto error =
        parser_.iterate(tree_.strings.data(), text_.size() + kBlankTail, tree_.strings.size()).get(document_);
    if (error == simdjson::UTF8_ERROR) fail_at_broken_utf8();
    if (error) {
      throw Error("{}: {} (ConfigReadFailed)", source_.file_name(), simdjson::error_message(error));
    }
    // An upper bound: pages that stay untouched cost nothing, while growing would touch them twice.
    tree_.nodes.reserve(std::min(kMaxValues, text_.size() / 2));
    add(take(document_.get_value(), "expected an object"), {});
    return std::move(tree_);
  }

 private:
  uint32_t offset_of(const char* place) const { return static_cast<uint32_t>(place - tree_.strings.data()); }

  [[noreturn]] void fail(size_t offset, std::string_view cause) const {
    source_.fail(offset, "SyntaxError", cause);
  }

  // Comments may be in any encoding, and they are gone by now, so the fault is in a string.
  [[noreturn]] void fail_at_broken_utf8() const {
    const std::string_view strict(tree_.strings.data(), text_.size());
    size_t start = strict.find('"');
    while (start != std::string_view::npos) {
      const size_t end = find_string_end(strict, start);
      if (!simdjson::validate_utf8(strict.substr(start, end - start))) break;
      start = strict.find('"', end + 1);
    }
    source_.fail(start, "InvalidEncoding", "this string is not UTF-8; save the file as UTF-8");
  }

  template <typename T>
  T take(simdjson::simdjson_result<T> result, std::string_view cause) {
    if (result.error()) {
      const char* place = nullptr;
      fail(document_.current_location().get(place) ? text_.size() : offset_of(place), cause);
    }
    return std::move(result).value_unsafe();
  }

  // The content takes the place of its spelling, which is never shorter and which the parser has passed.
  // simdjson's own string buffer stays unused, since it cannot be wiped.
  std::string_view read_string(uint32_t offset) {
    char* const start = tree_.strings.data() + offset + 1;
    const std::string_view spelling(start, find_string_end(text_, offset) - offset - 1);
    if (spelling.find('\\') == std::string_view::npos) return spelling;

    SecretText scratch(spelling.size() + simdjson::SIMDJSON_PADDING);
    auto* out = reinterpret_cast<uint8_t*>(scratch.data());
    std::string_view content;
    if (parser_.unescape(reinterpret_cast<const uint8_t*>(start), out).get(content)) {
      fail(offset, R"(this string has an escape that JSON does not allow; write a backslash as \\)");
    }
    return {start, content.copy(start, spelling.size())};
  }

  // `node` arrives with its parent and key.
  void add(ondemand::value value, JsonNode node) {
    const std::string_view token = value.raw_json_token();
    node.offset = offset_of(token.data());
    if (tree_.nodes.size() == kMaxValues) {
      source_.fail(node.offset, "ConfigTooLarge", fmt::format("a config has at most {} values", kMaxValues));
    }
    const auto index = static_cast<uint32_t>(tree_.nodes.size());
    tree_.nodes.emplace_back();

    if (token.starts_with('{')) {
      node.type = JsonType::kObject;
      add_members(take(value.get_object(), "expected an object"), index);
    } else if (token.starts_with('[')) {
      node.type = JsonType::kList;
      add_items(take(value.get_array(), "expected a list"), index);
    } else if (token.starts_with('"')) {
      node.type = JsonType::kString;
      take(value.get_raw_json_string(), "expected a string");
      node.text = read_string(node.offset);
    } else {
      node.text = token.substr(0, token.find(' '));
      node.type = bare_word_type(value, node);
    }
    node.end = static_cast<uint32_t>(tree_.nodes.size());
    tree_.nodes[index] = node;
  }

  JsonType bare_word_type(ondemand::value value, const JsonNode& node) const {
    if (node.text == "null") return JsonType::kNull;
    if (node.text == "true" || node.text == "false") return JsonType::kBoolean;
    if (!value.get_double().error()) return JsonType::kNumber;
    fail(node.offset,
         "expected a value: text in double quotes, a number without leading zeros, true, false, a list or an "
         "object");
  }

  void add_members(ondemand::object object, uint32_t parent) {
    for (auto member : object) {
      auto field = take(member, R"(expected "key": value, with one comma between two of them)");
      JsonNode node;
      node.parent = parent;
      node.key_offset = offset_of(field.key().raw()) - 1;
      node.key = read_string(node.key_offset);
      add(field.value(), node);
    }
  }

  void add_items(ondemand::array list, uint32_t parent) {
    JsonNode node;
    node.parent = parent;
    for (auto item : list) add(take(item, "expected a comma or ] before this"), node);
  }

  const Source& source_;
  std::string_view text_;
  JsonTree tree_;
  ondemand::parser parser_;
  ondemand::document document_;
};

}  // namespace

JsonTree parse_json(const Source& source) {
  return TreeBuilder(source).run();
}

}  // namespace axle::config_file
