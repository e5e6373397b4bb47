#include "control/dpdk/dpdk_engine.h"

#include <algorithm>
#include <csignal>

#include "control/dpdk/port_setup.h"
#include "os/clock.h"
#include "tun/tun_device.h"

namespace axle {
namespace {

using namespace std::chrono_literals;

constexpr Nanoseconds kTick = 100ms;
constexpr unsigned kTicksPerRefresh = 10;
// Counted in checks and not in time, so that a pause of the whole machine is not taken for a hang.
constexpr unsigned kChecksUntilStuck = 30;
constexpr Nanoseconds kLongestStart = 60s;
constexpr Nanoseconds kLongestBackOff = 5s;
constexpr Nanoseconds kStableAfter = 10s;

std::map<size_t, InterfaceClaim> claim_interfaces(const std::vector<PortConfig>& ports, bool after_crash) {
  std::map<size_t, InterfaceClaim> claims;
  for (size_t i = 0; i < ports.size(); ++i) {
    if (const auto name = kernel_interface_of(ports[i])) claims.try_emplace(i, *name, after_crash);
  }
  return claims;
}

std::vector<Twin> make_twins(const std::string& tun_name, const std::vector<PortConfig>& ports) {
  std::vector<Twin> twins;
  for (size_t i = 0; i < ports.size(); ++i) twins.emplace_back(tun_name, i, ports[i]);
  return twins;
}

}  // namespace

DpdkEngine::DpdkEngine(const EngineContext& context, bool after_crash)
    : context_(context),
      program_(EngineProcess::find_program()),
      tun_(open_tun(context.names.tun, context.config.mtu)),
      claims_(claim_interfaces(context.config.dataplane.ports, after_crash)),
      twins_(make_twins(context.names.tun, context.config.dataplane.ports)),
      underlay_(twins_),
      file_(context.names.socket),
      region_(create_region(file_.bytes(), context.config)),
      tables_(region_, [this](Bytes part) { file_.reserve(part); }),
      report_watch_(context.loop, reports_.get(), [this] { on_report(); }),
      underlay_watch_(context.loop, underlay_.fd(),
                      [this] {
                        if (underlay_.update()) publish_underlay();
                      }),
      ticker_(context.loop, kTick, [this] { on_tick(); }) {
  write_setup();
  launch();
  // Unlike a restart, the first start must succeed.
  while (region_.header().report.state != EngineState::kRunning) {
    if (process_->ending()) throw Error("{}", failure());
    if (steady_time() - launched_at_ > kLongestStart)
      throw Error("axle-dataplane did not start within a minute");
    wait_readable(reports_.get(), 10ms);
    reports_.clear();
  }
  finish_start();
}

void DpdkEngine::write_setup() {
  const DataplaneConfig& dataplane = context_.config.dataplane;
  EngineSetup& setup = region_.header().setup;
  setup.cipher = context_.cipher;
  setup.poll_when_idle = dataplane.poll_when_idle;
  setup.pinned = !dataplane.cores.empty();
  std::copy(dataplane.cores.begin(), dataplane.cores.end(), setup.cores.begin());
  setup.tun_fd = tun_.get();
  setup.report_fd = reports_.get();
  setup.port_count = static_cast<uint8_t>(dataplane.ports.size());

  for (size_t i = 0; i < dataplane.ports.size(); ++i) {
    PortSetup& port = setup.ports[i] = setup_of(dataplane.ports[i]);
    port.twin_fd = twins_[i].fd();
    if (const auto claim = claims_.find(i); claim != claims_.end()) claim->second.describe(port);
  }
}

void DpdkEngine::launch() {
  std::vector<int> descriptors{tun_.get(), reports_.get()};
  for (const Twin& twin : twins_) descriptors.push_back(twin.fd());
  for (auto& [port, claim] : claims_) {
    claim.remove_engine_xdp_program();
    if (const auto fd = claim.ingress_drop_fd()) descriptors.push_back(*fd);
  }

  region_.header().report.state = EngineState::kStarting;
  launched_at_ = steady_time();
  process_.emplace(program_, file_.path(), descriptors);
  exit_watch_.emplace(context_.loop, process_->handle().fd(), [this] { supervise(); });
}

void DpdkEngine::finish_start() {
  const EngineReport& report = region_.header().report;
  ports_.assign(report.ports.begin(), report.ports.begin() + static_cast<ptrdiff_t>(twins_.size()));
  for (size_t i = 0; i < twins_.size(); ++i) {
    twins_[i].configure(ports_[i]);
    if (const auto gateway = twins_[i].port().gateway) underlay_.resolve(static_cast<uint8_t>(i), *gateway);
  }
  region_.header().twins_are_up = true;
  underlay_.update();
  publish_underlay();
  progress_.assign(region_.workers().size(), {});
  is_running_ = true;
}

// It runs inside commit() too, so it publishes nothing.
void DpdkEngine::supervise() {
  if (!process_) return;
  const Nanoseconds now = steady_time();
  if (process_->ending()) {
    schedule_restart(failure());
  } else if (is_stuck(now)) {
    process_->handle().signal(SIGKILL);
    // Until it is gone it may still hold tables and send halves.
    if (process_->handle().wait_for_end(1s)) schedule_restart("axle-dataplane hung and was killed");
  }
}

bool DpdkEngine::is_stuck(Nanoseconds now) {
  if (!is_running_) return now - launched_at_ > kLongestStart;
  if (now < next_check_) return false;
  next_check_ = now + kTick * 9 / 10;

  bool stuck = false;
  for (size_t i = 0; i < progress_.size(); ++i) {
    const uint64_t rounds = region_.workers()[i].rounds.get();
    progress_[i] = {rounds, rounds == progress_[i].rounds ? progress_[i].checks_without + 1 : 0};
    stuck |= progress_[i].checks_without >= kChecksUntilStuck;
  }
  return stuck;
}

std::string DpdkEngine::failure() const {
  const EngineReport& report = region_.header().report;
  if (report.state == EngineState::kFailed) return std::string(report.failure.view());
  return "axle-dataplane " + process_->ending().value_or("failed");
}

void DpdkEngine::schedule_restart(const std::string& cause) {
  exit_watch_.reset();
  process_.reset();
  is_running_ = false;
  for (WorkerBlock& worker : region_.workers()) worker.rcu.go_offline();

  const Nanoseconds now = steady_time();
  back_off_ =
      now - launched_at_ > kStableAfter ? 0s : std::clamp<Nanoseconds>(2 * back_off_, kTick, kLongestBackOff);
  restart_at_ = now + back_off_;
  if (log_limit_.allows()) warn("{}; restarting it", cause);
}

void DpdkEngine::on_report() {
  reports_.clear();
  if (process_ && !is_running_ && region_.header().report.state == EngineState::kRunning) {
    try {
      finish_start();
      log("axle-dataplane is forwarding again");
    } catch (const Error& error) {
      schedule_restart(error.what());
    }
  }

  std::array<NeighbourRequest, kMaxNeighbourRequests> requests;
  for (WorkerBlock& worker : region_.workers()) {
    const size_t count = worker.neighbour_requests.pop(requests);
    for (size_t i = 0; i < count; ++i) underlay_.resolve(requests[i].port, requests[i].address);
  }
}

void DpdkEngine::on_tick() {
  supervise();
  if (!process_ && steady_time() >= restart_at_) {
    try {
      ++restarts_;
      launched_at_ = steady_time();
      tables_.reset_workers(context_.take_epoch());
      launch();
    } catch (const Error& error) {
      schedule_restart(error.what());
    }
  }

  if (underlay_is_stale_) publish_underlay();
  tables_.reclaim();
  if (++ticks_ % kTicksPerRefresh == 0) {
    for (const NextHop& hop : tables_.take_used_hops()) underlay_.resolve(hop.port, hop.via);
  }
}

// Nobody waits for an answer here, so the old tables are left for the next tick to reclaim.
void DpdkEngine::publish_underlay() {
  try {
    tables_.set_underlay(underlay_.next_hops());
    tables_.publish();
    underlay_is_stale_ = false;
  } catch (const Error& error) {
    underlay_is_stale_ = true;
    if (log_limit_.allows()) warn("cannot update the next hops: {}", error.what());
  }
}

EngineStatus DpdkEngine::status() const {
  EngineStatus status{"dpdk",
                      is_running_ ? "running" : "restarting",
                      process_ ? process_->handle().pid() : 0,
                      restarts_,
                      region_.workers().size(),
                      {}};
  for (size_t i = 0; i < ports_.size(); ++i) {
    status.ports.push_back(PortStatus::of(twins_[i].port().device, twins_[i].interface().name(), ports_[i],
                                          region_.header().port_health[i]));
  }
  return status;
}

}  // namespace axle
