#pragma once

#include <optional>

#include "control/dpdk/host_port.h"
#include "control/dpdk/libxdp_folder.h"
#include "control/dpdk/xdp_filter.h"

namespace axle {

// A port on an interface that stays the host's. XDP diverts the usual tunnel traffic. The rest of it, such as
// fragments, goes through the kernel to ordinary sockets that the engine reads. Those also keep the kernel
// from answering while there is no engine.
class SharedPort final : public HostPort {
 public:
  static std::vector<std::string> labels(const EngineContext& context, size_t index);

  SharedPort(const EngineContext& context, size_t index);

  const Interface& interface() const override { return interface_; }
  std::vector<IpPrefix> addresses() const override { return addresses_; }
  void reload_addresses() override;

  void before_launch(PortSetup& setup, Holdings& holdings) override;
  void after_start(const PortReport& report) override { report_ = report; }
  bool has_changed() const override;
  std::string check() override;

 private:
  // Indexes into labels(), which ends with one for each listen port.
  enum Label : uint8_t { kLibxdpFolder, kLink, kAddressMap, kFirstSocket };

  void attach();

  const EngineContext& context_;
  size_t index_;
  Interface interface_;
  std::vector<std::string> labels_;
  LibxdpFolder libxdp_folder_;
  std::vector<Fd> sockets_;
  std::optional<XdpFilter> filter_;
  std::vector<IpPrefix> addresses_;
  PortReport report_{};
};

}  // namespace axle
