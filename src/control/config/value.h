// Typed reading of a config's values. Every message about a key is put together here.
#pragma once

#include <concepts>
#include <cstdint>
#include <limits>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <unordered_map>
#include <unordered_set>
#include <vector>

#include "control/config/json.h"
#include "core/address.h"

namespace axle::config_file {

class Document;

// A value in a document, or the place of a key that was left out. It must not outlive the document.
class Value {
 public:
  // A key whose value is null counts as left out.
  explicit operator bool() const { return missing_key_.empty() && node().type != JsonType::kNull; }
  bool is_list() const { return *this && node().type == JsonType::kList; }
  bool is_object() const { return *this && node().type == JsonType::kObject; }
  bool has_variable() const { return *this && node().text.find("${") != std::string_view::npos; }
  size_t offset() const { return node().offset; }  // in the source's text

  // These throw `error_name` for a value that is left out or breaks the rule, and UnexpectedToken for one of
  // the wrong type.
  bool boolean() const;
  std::string_view exact_text() const;
  std::string_view text() const;  // with its variables replaced, and without the spaces around it
  size_t choice(std::span<const std::string_view> choices, std::string_view error_name) const;
  IpPrefix prefix() const;
  std::optional<double> real_number() const;  // empty for anything else
  std::vector<Value> items() const;
  std::vector<Value> one_or_more() const;  // a list's items, or else the value itself

  template <std::unsigned_integral T>
  T number(std::string_view error_name, size_t min = 0, size_t max = std::numeric_limits<T>::max()) const {
    static_assert(sizeof(T) <= sizeof(uint32_t));
    return static_cast<T>(whole_number(error_name, min, max));
  }

  // Like peers[3].psk. This is slow, and meant for messages.
  std::string path() const;
  // For messages: the text in quotes, unless it could be a secret.
  std::string quoted() const;

  [[noreturn]] void fail(std::string_view error_name, std::string_view cause) const;
  // Throws if the value is left out.
  const Value& required(std::string_view error_name, std::string_view cure) const;
  void warn(std::string_view text) const;

 private:
  friend class Document;
  friend class Object;

  Value(Document& document, uint32_t index, std::string_view missing_key = {})
      : document_(&document), index_(index), missing_key_(missing_key) {}

  const JsonNode& node() const;
  std::vector<Value> children() const;
  void expect(JsonType type) const;
  std::string_view expanded_text() const;
  uint32_t whole_number(std::string_view error_name, size_t min, size_t max) const;

  Document* document_;
  uint32_t index_;  // with a missing key, that of the object which lacks it
  std::string_view missing_key_;
};

// The keys that an object is asked for are the ones it knows, so a new key needs no entry in any list.
class Object {
 public:
  explicit Object(const Value& value);

  // `key` must outlive the object and the value.
  Value operator[](std::string_view key);
  // To be called once every known key was asked for.
  void warn_of_unknown_keys() const;

 private:
  Value value_;
  std::vector<Value> members_;
  std::vector<std::string_view> known_keys_;
};

class Document {
 public:
  explicit Document(const Source& source) : source_(source), tree_(parse_json(source)) {}

  Value root() { return {*this, 0}; }
  std::vector<std::string> take_warnings() { return std::move(warnings_); }

 private:
  friend class Value;
  friend class Object;

  // A slip that is repeated for every peer gets one warning, and the number of warnings is bounded.
  bool should_warn_of(std::string_view topic);
  void warn(size_t offset, std::string_view path, std::string_view text);

  const Source& source_;
  JsonTree tree_;
  std::unordered_map<uint32_t, SecretText> expansions_;  // by the value's index
  size_t expanded_size_ = 0;
  std::vector<std::string> warnings_;
  std::unordered_set<size_t> topics_;  // hashes, because an unknown key may be a secret
};

// Without the spaces, line ends and invisible characters that a paste brings along.
std::string_view trimmed(std::string_view text);

// Subnetra's numbers may have a plus sign, leading zeros and underscores between digits, also inside
// addresses. This drops them. The result is empty for text that is too long to be a number or an address.
std::string plain_numerals(std::string_view text);

}  // namespace axle::config_file
