#pragma once

#include <map>
#include <optional>
#include <vector>

#include "control/dpdk/engine_process.h"
#include "control/dpdk/interface_claim.h"
#include "control/dpdk/twin.h"
#include "control/dpdk/underlay.h"
#include "control/engine.h"
#include "control/region_file.h"
#include "os/event_fd.h"
#include "os/log.h"

namespace axle {

// Runs axle-dataplane, restarts it when it dies or hangs, and keeps its next hops current. The TUN, the twins
// and the region are held here too, so they last through a restart.
class DpdkEngine final : public Engine {
 public:
  DpdkEngine(const EngineContext& context, bool after_crash);

  Region region() const override { return region_; }
  TableWriter& tables() override { return tables_; }
  EngineStatus status() const override;

 private:
  void while_waiting() override { supervise(); }

  void write_setup();
  void launch();
  void finish_start();
  void supervise();
  bool is_stuck(Nanoseconds now);
  std::string failure() const;
  void schedule_restart(const std::string& cause);

  void on_report();
  void on_tick();
  void publish_underlay();

  EngineContext context_;
  std::string program_;
  Fd tun_;
  std::map<size_t, InterfaceClaim> claims_;  // by port
  std::vector<Twin> twins_;
  Underlay underlay_;
  bool underlay_is_stale_ = false;

  RegionFile file_;
  Region region_;
  TableWriter tables_;
  EventFd reports_;

  std::optional<EngineProcess> process_;
  bool is_running_ = false;  // has a process that got through its start
  std::vector<PortReport> ports_;
  unsigned restarts_ = 0;
  Nanoseconds launched_at_{};
  Nanoseconds restart_at_{};
  Nanoseconds back_off_{};

  struct Progress {
    uint64_t rounds = 0;
    unsigned checks_without = 0;
  };
  std::vector<Progress> progress_;
  Nanoseconds next_check_{};
  unsigned ticks_ = 0;
  LogLimit log_limit_;

  std::optional<Watch> exit_watch_;
  Watch report_watch_;
  Watch underlay_watch_;
  Ticker ticker_;
};

}  // namespace axle
