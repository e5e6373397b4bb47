#include "control/dpdk/xdp_filter.h"

#include <bpf/bpf.h>

#include <set>

#include "control/dpdk/xdp_program.h"
#include "os/system_error.h"

namespace axle {
namespace {

constexpr uint32_t kMostAddresses = 4096;

}  // namespace

XdpFilter::XdpFilter(const Interface& interface, std::span<const uint16_t> listen_ports, Fd link,
                     Fd address_map)
    : address_map_(std::move(address_map)), link_(std::move(link)) {
  if (link_) return;
  try {
    address_map_ = Fd(checked(
        bpf_map_create(BPF_MAP_TYPE_HASH, "axle_addresses", sizeof(Ipv6Bytes), 1, kMostAddresses, nullptr),
        "create a BPF map, which needs root"));
    link_ = attach_xdp_program(load_shared_program(address_map_, listen_ports), interface);
  } catch (const Error& error) {
    throw Error("{}. The socket engine shares an interface without XDP", error.what());
  }
}

void XdpFilter::set_addresses(std::span<const IpPrefix> addresses) const {
  std::set<Ipv6Bytes> missing;
  for (const IpPrefix& prefix : addresses) missing.insert(prefix.address.v6());

  std::set<Ipv6Bytes> stale;
  Ipv6Bytes key{};
  for (const Ipv6Bytes* previous = nullptr; bpf_map_get_next_key(address_map_.get(), previous, &key) == 0;
       previous = &key) {
    if (missing.erase(key) == 0) stale.insert(key);
  }
  for (const Ipv6Bytes& address : stale) bpf_map_delete_elem(address_map_.get(), &address);
  // One that finds no room is still served, through the kernel's sockets.
  constexpr uint8_t kPresent = 1;
  for (const Ipv6Bytes& address : missing)
    bpf_map_update_elem(address_map_.get(), &address, &kPresent, BPF_ANY);
}

}  // namespace axle
