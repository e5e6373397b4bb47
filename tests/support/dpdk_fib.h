// DPDK's rte_fib, as the yardstick for our trie.
#pragma once

#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_fib.h>
#include <rte_memory.h>

#include <cstdlib>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "core/address.h"
#include "core/error.h"

namespace axle::test {

class DpdkFib {
 public:
  explicit DpdkFib(size_t max_routes) : fib_(nullptr, rte_fib_free) {
    [[maybe_unused]] static const bool has_eal = start_eal();
    rte_fib_conf conf{};
    conf.type = RTE_FIB_DIR24_8;
    conf.max_routes = static_cast<int>(max_routes);
    conf.dir24_8.nh_sz = RTE_FIB_DIR24_8_4B;
    conf.dir24_8.num_tbl8 = static_cast<uint32_t>(max_routes / 16 + 1024);
    fib_.reset(rte_fib_create(fmt::format("fib{}", max_routes).c_str(), SOCKET_ID_ANY, &conf));
    if (!fib_) throw Error("rte_fib_create: {}", rte_strerror(rte_errno));
  }

  // A value of 0 deletes.
  void set(Ipv4Prefix prefix, uint32_t value) {
    const int result = value == 0 ? rte_fib_delete(fib_.get(), prefix.address.value, prefix.length)
                                  : rte_fib_add(fib_.get(), prefix.address.value, prefix.length, value);
    if (result < 0 && result != -ENOENT) throw Error("rte_fib: {}", rte_strerror(-result));
  }

  void lookup(std::span<uint32_t> addresses, uint64_t* values) const {
    rte_fib_lookup_bulk(fib_.get(), addresses.data(), values, static_cast<int>(addresses.size()));
  }

 private:
  static bool start_eal() {
    setenv("RUNTIME_DIRECTORY", "/dev/null", 1);  // so that it makes no folder in /run
    std::vector<std::string> arguments{"fib",
                                       "--no-huge",
                                       "--no-shconf",
                                       "-m",
                                       "1024",
                                       "--no-pci",
                                       "--no-telemetry",
                                       "--log-level=*:critical",
                                       "--force-max-simd-bitwidth=512"};
    std::vector<char*> argv;
    argv.reserve(arguments.size());
    for (std::string& argument : arguments) argv.push_back(argument.data());
    if (rte_eal_init(static_cast<int>(argv.size()), argv.data()) < 0) {
      throw Error("rte_eal_init: {}", rte_strerror(rte_errno));
    }
    return true;
  }

  std::unique_ptr<rte_fib, decltype(&rte_fib_free)> fib_;
};

}  // namespace axle::test
