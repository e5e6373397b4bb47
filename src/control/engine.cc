#include "control/engine.h"

#include <sodium.h>

#include <algorithm>
#include <thread>

#include "control/kept_device.h"
#include "control/region_file.h"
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
      : tun_(context.loop, open_tun(context.names.tun, context.config.mtu), context.names.tun,
             DeviceLayer::kTun, [this] { worker_.wake(); }),
        region_(create_region(memory_.bytes(), context.config)),
        tables_(region_),
        worker_(region_, tun_.fd(), context.cipher),
        alarm_watch_(context.loop, worker_.tun_alarm().get(), [this] {
          worker_.tun_alarm().clear();
          tun_.check();
        }) {}

  Region region() const override { return region_; }
  TableWriter& tables() override { return tables_; }
  EngineStatus status() const override { return {"socket", "running", getpid(), 0, 1, {}}; }

 private:
  void after_publish() override { worker_.wake(); }

  KeptDevice tun_;
  Mapping memory_ = Mapping::anonymous(Region::kSize);
  Region region_;
  TableWriter tables_;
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
  [[maybe_unused]] const bool after_crash = RegionFile::clear_leftovers(context.names.socket);
  if (context.config.dataplane.engine == EngineKind::kSocket) return std::make_unique<SocketEngine>(context);
#if AXLE_WITH_DPDK
  return std::make_unique<DpdkEngine>(context, after_crash);
#else
  throw Error(
      "this axled was built without DPDK; build it with -Ddpdk=enabled, or remove the config's `dataplane`");
#endif
}

Region create_region(Bytes zeroed, const Config& config) {
  Settings settings;
  settings.local_id = config.local_id;
  settings.masked = config.masked;
  settings.pin_source = config.role != Role::kSpoke;
  settings.max_inner_size = std::max<uint16_t>(config.mtu, wire::kAlwaysRelayed);
  settings.replay_window = config.replay_window;
  settings.keepalive = std::chrono::seconds(config.keepalive_secs);
  settings.listen_port_count = static_cast<uint8_t>(config.listen_ports.size());
  std::copy(config.listen_ports.begin(), config.listen_ports.end(), settings.listen_ports.begin());

  HashSeed seed;
  randombytes_buf(seed.data(), sizeof seed);
  return Region::create(zeroed, settings, std::max(static_cast<unsigned>(config.dataplane.cores.size()), 1U),
                        seed);
}

}  // namespace axle
