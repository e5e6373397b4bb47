#pragma once

#include <cstddef>
#include <string>

#include "dataplane/buffer_plan.h"

namespace axle {

// DPDK's run-time. The calling thread becomes lcore 0, off the workers' cores if there are others, and worker
// N is lcore N + 1.
class Eal {
 public:
  // Throws Error with the cure. Uses hugepages if enough of them are free.
  Eal(const EngineSetup& setup, unsigned worker_count, const MemorySize& memory_size);
  Eal(const Eal&) = delete;
  Eal& operator=(const Eal&) = delete;
  ~Eal();

  bool has_hugepages() const { return has_hugepages_; }

  // DPDK's messages are held back during start-up, where most are about things that we then do another way.
  // This returns the last few as " (DPDK: ...)" for an error's text, or nothing, and forgets them.
  static std::string take_messages();
  static void log_messages_from_now_on();
  static void hold_messages();

 private:
  bool has_hugepages_;
};

}  // namespace axle
