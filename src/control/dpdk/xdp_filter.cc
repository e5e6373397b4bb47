#include "control/dpdk/xdp_filter.h"

#include <arpa/inet.h>
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <linux/if_link.h>

#include <set>

#include "control/dpdk/xdp_program.h"
#include "core/text.h"
#include "os/log.h"
#include "os/system_error.h"

namespace axle {
namespace {

constexpr uint32_t kMostAddresses = 4096;

Fd create_address_map(const Interface& interface) {
  libbpf_set_print(nullptr);
  Fd map(bpf_map_create(BPF_MAP_TYPE_HASH, "axle_addresses", sizeof(in_addr_t), 1, kMostAddresses, nullptr));
  if (!map) {
    throw Error("cannot share {} through XDP: {}; run as root, or use the socket engine", interface.name(),
                errno_text());
  }
  return map;
}

Fd attach(const Fd& program, const Interface& interface) {
  bpf_link_create_opts options{};
  options.sz = sizeof options;
  const auto attempt = [&] {
    return Fd(bpf_link_create(program.get(), interface.index(), BPF_XDP, &options));
  };
  if (Fd link = attempt()) return link;

  const int error = errno;
  if (error == EBUSY || error == EEXIST) {
    throw Error(
        "{} already has an XDP program, so it cannot be shared; stop what attached it (`ip link show {}` "
        "names "
        "it), or use the socket engine",
        interface.name(), shell_word(interface.name()));
  }
  // Drivers refuse for many reasons, such as a large MTU or too few queues.
  options.flags = XDP_FLAGS_SKB_MODE;
  Fd link = attempt();
  if (!link) throw Error("cannot attach an XDP program to {}: {}", interface.name(), errno_text());
  warn("{} runs generic XDP, which is slower, as its driver refuses the program: {}", interface.name(),
       errno_text(error));
  return link;
}

}  // namespace

XdpFilter::XdpFilter(const Interface& interface, std::span<const uint16_t> listen_ports, Fd link,
                     Fd address_map)
    : address_map_(address_map ? std::move(address_map) : create_address_map(interface)),
      link_(link ? std::move(link) : attach(load_xdp_program(address_map_, listen_ports), interface)) {}

void XdpFilter::set_addresses(std::span<const Ipv4Prefix> addresses) const {
  std::set<in_addr_t> missing;
  for (const Ipv4Prefix prefix : addresses) missing.insert(htonl(prefix.address.value));

  std::set<in_addr_t> stale;
  in_addr_t key = 0;
  for (const in_addr_t* previous = nullptr; bpf_map_get_next_key(address_map_.get(), previous, &key) == 0;
       previous = &key) {
    if (missing.erase(key) == 0) stale.insert(key);
  }
  for (const in_addr_t address : stale) bpf_map_delete_elem(address_map_.get(), &address);
  // One that finds no room is still served, through the kernel's sockets.
  constexpr uint8_t kPresent = 1;
  for (const in_addr_t address : missing)
    bpf_map_update_elem(address_map_.get(), &address, &kPresent, BPF_ANY);
}

}  // namespace axle
