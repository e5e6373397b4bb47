#pragma once

#include <sched.h>

#include <cstdint>

#include "os/system_error.h"

namespace axle {

// Keeps the calling thread on that core. Returns false if it may not run there.
inline bool pin_to_core(uint16_t core) {
  cpu_set_t only;
  CPU_ZERO(&only);
  CPU_SET(core, &only);
  return sched_setaffinity(0, sizeof only, &only) == 0;
}

// Isolated cores are missing from the inherited mask, yet can be had. Only trying tells.
inline void require_core(uint16_t core) {
  cpu_set_t inherited;
  checked(sched_getaffinity(0, sizeof inherited, &inherited), "read the CPU affinity");
  if (!pin_to_core(core)) {
    throw Error("dataplane.cores has {}, a core that this process cannot run on; `lscpu -e` lists them",
                core);
  }
  sched_setaffinity(0, sizeof inherited, &inherited);
}

}  // namespace axle
