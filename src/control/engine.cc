#include "control/engine.h"

#include <sodium.h>

#include <algorithm>
#include <thread>

#include "control/kept_device.h"
#include "os/mapping.h"
#include "tun/socket_worker.h"
#include "tun/tun_device.h"

#if AXLE_WITH_DPDK
#include "control/dpdk/dpdk_engine.h"
#endif

namespace axle {
namespace {

// Its worker is a thread of this process, so the region needs no file.
class SocketEngine final : public Engine {
 public:
  explicit SocketEngine(const EngineContext& context)
      : tun_(context.loop, take_or_open_tun(context), context.names.tun, DeviceLayer::kTun,
             [this] { worker_.wake(); }),
        region_(with_marks(create_region(memory_.bytes(), context.config), context)),
        worker_(region_, tun_.fd(), context.cipher),
        alarm_watch_(context.loop, worker_.tun_alarm().get(), [this] {
          worker_.tun_alarm().clear();
          tun_.check();
        }) {}

  Region region() const override { return region_; }
  TableWriter& tables() override { return tables_; }

  EngineStatus status() const override { return {"socket", "running", getpid(), 0, 1, {}, {tun_.problem()}}; }

 private:
  // The kernel would take the memory back as it is.
  struct WipedTables : TableWriter {
    using TableWriter::TableWriter;
    ~WipedTables() { wipe_keys(); }
  };

  void after_publish() override { worker_.wake(); }

  KeptDevice tun_;
  Mapping memory_ = Mapping::anonymous(Region::kSize);
  Region region_;
  WipedTables tables_{region_};
  SocketWorker worker_;
  Watch alarm_watch_;
};

}  // namespace

void Engine::commit() {
  tables().publish();
  after_publish();
  for (Nanoseconds nap = std::chrono::microseconds(10); !tables().reclaim();) {
    while_waiting();
    std::this_thread::sleep_for(nap);
    nap = std::min<Nanoseconds>(2 * nap, std::chrono::milliseconds(1));
  }
}

std::unique_ptr<Engine> start_engine(const EngineContext& context) {
  if (context.config.dataplane.engine == EngineKind::kSocket) {
    Predecessor& predecessor = context.predecessor;
    if (predecessor.has_engine())
      log("stopping axle-dataplane (pid {}), as the config asks for the socket engine", predecessor.pid());
    predecessor.dismiss(std::array{tun_label(context)}, context.custody);
    return std::make_unique<SocketEngine>(context);
  }
#if AXLE_WITH_DPDK
  return std::make_unique<DpdkEngine>(context);
#else
  throw Error(
      "this axled was built without DPDK; build it with -Ddpdk=enabled, or remove the config's `dataplane`");
#endif
}

Settings settings_of(const Config& config) {
  Settings settings;
  settings.local_id = config.local_id;
  settings.masked = config.masked;
  settings.pin_source = config.role != Role::kSpoke;
  settings.max_inner_size = std::max<uint16_t>(config.mtu, wire::kAlwaysRelayed);
  settings.replay_window = config.replay_window;
  settings.keepalive = std::chrono::seconds(config.keepalive_secs);
  settings.listen_port_count = static_cast<uint8_t>(config.listen_ports.size());
  std::copy(config.listen_ports.begin(), config.listen_ports.end(), settings.listen_ports.begin());
  return settings;
}

unsigned worker_count_of(const Config& config) {
  return std::max(static_cast<unsigned>(config.dataplane.cores.size()), 1U);
}

Region create_region(Bytes zeroed, const Config& config) {
  HashSeed seed;
  randombytes_buf(seed.data(), sizeof seed);
  return Region::create(zeroed, settings_of(config), worker_count_of(config), seed);
}

Region with_marks(Region region, const EngineContext& context) {
  Mapping::overlay(region.mark_memory(), context.marks_fd);
  return region;
}

std::string tun_label(const EngineContext& context) {
  return fmt::format("tun {} mtu {}", context.names.tun, context.config.mtu);
}

Fd take_or_open_tun(const EngineContext& context) {
  return open_tun(context.names.tun, context.config.mtu, context.predecessor.take(tun_label(context)));
}

}  // namespace axle
