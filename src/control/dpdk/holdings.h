#pragma once

#include <string>
#include <vector>

namespace axle {

// What the engine is to hold for the next axled, which asks its Predecessor by the same label.
struct LabelledFd {
  std::string label;
  int fd = -1;
};

using Holdings = std::vector<LabelledFd>;

}  // namespace axle
