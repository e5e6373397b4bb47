// Turns JSON as people write it into JSON as simdjson reads it.
#pragma once

#include <string_view>

#include "control/config/source.h"

namespace axle::config_file {

inline constexpr size_t kMaxNesting = 64;

// The source's text with spaces in place of comments and trailing commas, so that offsets stay true, and
// `padding` more behind it. It also refuses what simdjson would refuse without saying where: afterwards the
// text is one object with balanced brackets, whose strings are closed and hold no control character.
SecretText to_strict_json(const Source& source, size_t padding);

// The first offset from `at` on that is neither white space nor in a closed comment.
size_t find_token(std::string_view text, size_t at);

// The offset of the quote that closes the string opened at `start`, else of the control character or the end
// of the text that cuts it short.
size_t find_string_end(std::string_view text, size_t start);

}  // namespace axle::config_file
