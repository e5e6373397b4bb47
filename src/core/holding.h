#pragma once

#include <cstdint>

namespace axle {

// A descriptor that the engine keeps open for whichever axled comes next. Only axled knows what labels mean.
struct Holding {
  uint64_t label;
  int fd;  // -1 if the label is all there is to remember
};

}  // namespace axle
