// Ctrl-C becomes an exception, so that a port is given back as it was.
#pragma once

#include <csignal>

#include "core/error.h"

namespace axle::loadgen {

inline volatile std::sig_atomic_t was_interrupted = 0;

inline void catch_interrupts() {
  for (const int number : {SIGINT, SIGTERM, SIGHUP}) std::signal(number, [](int) { was_interrupted = 1; });
}

inline void throw_if_interrupted() {
  if (was_interrupted != 0) throw Error("interrupted");
}

}  // namespace axle::loadgen
