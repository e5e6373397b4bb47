#include "control/dpdk/supervisor.h"

#include <algorithm>
#include <csignal>
#include <utility>

#include "os/clock.h"

namespace axle {
namespace {

using namespace std::chrono_literals;

// Counted in checks and not in time, so that a pause of the whole machine is not taken for a hang.
constexpr unsigned kChecksUntilStuck = 10;
constexpr Nanoseconds kLongestStart = 60s;
constexpr Nanoseconds kStableAfter = 10s;
// An engine that forwards between its crashes is worth having back soon.
constexpr Nanoseconds kLongestBackOffAfterRunning = 1s;
constexpr Nanoseconds kLongestBackOff = 5s;

}  // namespace

Supervisor::Supervisor(Region region, EventLoop& loop, const Custody& custody, Steps steps)
    : region_(region), loop_(loop), custody_(custody), steps_(std::move(steps)) {}

Supervisor::~Supervisor() {
  if (process_ && custody_.ends_node) process_->stop();
}

void Supervisor::start(const EventFd& reports) {
  launched_at_ = steady_time();
  launch();
  while (region_.header().report.state != EngineState::kRunning) {
    if (process_->ending()) throw Error("{}", failure());
    if (is_stuck(steady_time())) throw Error("axle-dataplane did not start within a minute");
    wait_readable(reports.get(), 10ms);
    reports.clear();
  }
  note_running();
}

void Supervisor::adopt(ProcessHandle engine) {
  watch(EngineProcess(std::move(engine)));
  note_running();
}

void Supervisor::check() {
  if (!process_) return;
  if (process_->ending()) {
    schedule_restart(failure());
  } else if (is_stuck(steady_time())) {
    process_->handle().signal(SIGKILL);
    // Until it is gone it may still hold tables and send halves.
    if (process_->handle().wait_for_end(1s)) schedule_restart("axle-dataplane hung and was killed");
  }
}

void Supervisor::on_tick() {
  check();
  if (process_ || steady_time() < launched_at_ + back_off_) return;
  try {
    ++region_.header().restarts;
    launched_at_ = steady_time();
    steps_.before_restart();
    launch();
  } catch (const Error& error) {
    schedule_restart(error.what());
  }
}

void Supervisor::on_report() {
  if (!process_ || is_running_ || region_.header().report.state != EngineState::kRunning) return;
  try {
    note_running();
    if (log_limit_.allows()) log("axle-dataplane is forwarding again");
  } catch (const Error& error) {
    schedule_restart(error.what());
  }
}

void Supervisor::launch() {
  region_.header().report.state = EngineState::kStarting;
  watch(steps_.launch());
}

void Supervisor::watch(EngineProcess process) {
  exit_watch_.emplace(loop_, process_.emplace(std::move(process)).handle().fd(), [this] { on_tick(); });
}

void Supervisor::note_running() {
  steps_.after_start();
  progress_ = {{&region_.header().kernel_path_rounds}};
  for (const WorkerBlock& worker : region_.workers()) progress_.push_back({&worker.rounds});
  is_running_ = true;
}

bool Supervisor::is_stuck(Nanoseconds now) {
  if (!is_running_) return now - launched_at_ > kLongestStart;
  if (now < next_check_) return false;
  next_check_ = now + kTick * 9 / 10;

  bool stuck = false;
  for (Progress& thread : progress_) {
    const uint64_t rounds = thread.rounds->get();
    thread.checks_without = std::exchange(thread.last, rounds) == rounds ? thread.checks_without + 1 : 0;
    stuck |= thread.checks_without >= kChecksUntilStuck;
  }
  return stuck;
}

std::string Supervisor::failure() const {
  const EngineReport& report = region_.header().report;
  if (report.state == EngineState::kFailed) return std::string(report.failure.view());
  return "axle-dataplane " + process_->ending().value_or("failed");
}

void Supervisor::schedule_restart(const std::string& cause) {
  exit_watch_.reset();
  if (process_) process_->stop();
  process_.reset();
  for (WorkerBlock& worker : region_.workers()) worker.rcu.go_offline();

  const Nanoseconds longest =
      std::exchange(is_running_, false) ? kLongestBackOffAfterRunning : kLongestBackOff;
  back_off_ = steady_time() - launched_at_ > kStableAfter ? 0s : std::clamp(2 * back_off_, kTick, longest);
  last_failure_ = cause;
  if (log_limit_.allows()) warn("{}; restarting it", cause);
}

}  // namespace axle
