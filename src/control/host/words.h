#pragma once

#include <algorithm>
#include <string_view>
#include <vector>

namespace axle::host {

inline std::vector<std::string_view> words_of(std::string_view line) {
  constexpr std::string_view kSpaces = " \t\r";
  std::vector<std::string_view> words;
  for (size_t start = 0; (start = line.find_first_not_of(kSpaces, start)) != std::string_view::npos;) {
    const size_t end = std::min(line.find_first_of(kSpaces, start), line.size());
    words.push_back(line.substr(start, end - start));
    start = end;
  }
  return words;
}

}  // namespace axle::host
