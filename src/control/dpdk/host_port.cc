#include "control/dpdk/host_port.h"

#include "control/dpdk/dedicated_port.h"
#include "control/dpdk/shared_port.h"

namespace axle {

std::unique_ptr<HostPort> HostPort::open(const EngineContext& context, size_t index) {
  if (context.config.dataplane.ports[index].is_shared()) return std::make_unique<SharedPort>(context, index);
  return std::make_unique<DedicatedPort>(context, index);
}

std::vector<std::string> HostPort::labels(const EngineContext& context, size_t index) {
  if (context.config.dataplane.ports[index].is_shared()) return SharedPort::labels(context, index);
  return DedicatedPort::labels(context, index);
}

std::string HostPort::describe_interface(const std::string& name) {
  const std::optional<Interface> interface = Interface::find(name);
  return fmt::format("{} at index {}", name, interface ? interface->index() : 0);
}

}  // namespace axle
