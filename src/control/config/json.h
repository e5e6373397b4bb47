// A parsed config as a tree that remembers where each value stood. Only json.cc sees simdjson.
#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

#include "control/config/source.h"

namespace axle::config_file {

inline constexpr size_t kMaxValues = 2'000'000;

enum class JsonType : uint8_t { kNull, kBoolean, kNumber, kString, kList, kObject };

struct JsonNode {
  JsonType type = JsonType::kNull;
  uint32_t parent = 0;
  uint32_t end = 0;         // the index after the last descendant, and so the next sibling's
  uint32_t offset = 0;      // of the value in the source's text
  uint32_t key_offset = 0;  // likewise, in an object
  std::string_view key;
  std::string_view text;  // a string's content, or another scalar's spelling
};

struct JsonTree {
  SecretText strings;           // what the nodes' views point into
  std::vector<JsonNode> nodes;  // in the order of the file, so the root object is first
};

JsonTree parse_json(const Source& source);

}  // namespace axle::config_file
