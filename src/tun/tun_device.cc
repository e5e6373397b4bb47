#include "tun/tun_device.h"

#include <fcntl.h>
#include <linux/if_tun.h>
#include <sys/ioctl.h>

#include <array>
#include <utility>

#include "os/interface.h"
#include "os/system_error.h"
#include "tun/virtio_header.h"

namespace axle {
namespace {

std::string_view cure_for(int error) {
  switch (error) {
    case EPERM:
    case EACCES:
      return "; run as root or with CAP_NET_ADMIN";
    case ENOENT:
    case ENODEV:
    case ENXIO:
      return "; run `modprobe tun`, or in a container pass the device /dev/net/tun in";
    case EBUSY:
    case EINVAL:
      return "; the name is taken, so stop its user or choose another with AXLE_TUN";
    default:
      return "";
  }
}

// Linux 6.2 has these.
constexpr unsigned kUsoFlags = 0x20 | 0x40;

bool try_attach(int device, const std::string& name, unsigned flags) {
  ifreq request{};
  request.ifr_flags = static_cast<short>(flags | IFF_NO_PI);
  name.copy(request.ifr_name, IFNAMSIZ - 1);
  return ioctl(device, TUNSETIFF, &request) == 0;
}

[[noreturn]] void fail_to_attach(const std::string& name, int error) {
  throw Error("cannot create the device {}: {}{}", name, errno_text(error), cure_for(error));
}

// Takes the first of the choices that the kernel and any existing device allow.
void attach(int device, const std::string& name, std::initializer_list<unsigned> choices) {
  for (const unsigned flags : choices) {
    if (try_attach(device, name, flags)) return;
    if (errno != EINVAL) break;
  }
  fail_to_attach(name, errno);
}

unsigned all_flags_of(int device) {
  ifreq answer{};
  checked(ioctl(device, TUNGETIFF, &answer), "read the flags of a TUN or TAP");
  return static_cast<uint16_t>(answer.ifr_flags);
}

Fd open_descriptor() {
  Fd device(open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC));
  if (!device) {
    const int error = errno;
    throw Error("cannot open /dev/net/tun: {}{}", errno_text(error), cure_for(error));
  }
  return device;
}

Fd open_device(const std::string& name, std::initializer_list<unsigned> choices, Fd inherited) {
  if (inherited && !is_deleted(inherited.get())) return inherited;
  require_device_name(name);
  const bool has_existed = Interface::find(name).has_value();
  Fd device = inherited ? std::move(inherited) : open_descriptor();
  attach(device.get(), name, choices);
  // The kernel lets anyone add a queue to another program's device.
  if (has_existed && (all_flags_of(device.get()) & IFF_PERSIST) == 0) fail_to_attach(name, EBUSY);
  return device;
}

// At the kernel's 1500, full-size packets would be dropped as oversized until the network plan is applied.
Fd open_with_mtu(const std::string& name, int mtu, std::initializer_list<unsigned> choices, Fd inherited) {
  const bool is_the_operators = Interface::find(name).has_value();
  Fd device = open_device(name, choices, std::move(inherited));
  if (const auto interface = Interface::find(name); interface && !is_the_operators) interface->set_mtu(mtu);
  return device;
}

}  // namespace

void require_device_name(const std::string& name) {
  if (is_valid_interface_name(name)) return;
  throw Error(
      "\"{}\" cannot name a device; set AXLE_TUN to 1 to 15 characters without spaces, '/', ':' or '%'",
      name);
}

Fd open_tun(const std::string& name, int mtu, bool wants_queues, Fd inherited) {
  const unsigned wanted = IFF_TUN | IFF_VNET_HDR | (wants_queues ? IFF_MULTI_QUEUE : 0);
  return open_with_mtu(name, mtu, {wanted, wanted ^ IFF_MULTI_QUEUE, IFF_TUN}, std::move(inherited));
}

Fd open_overlay_tap(const std::string& name, int mtu, bool wants_queues, Fd inherited) {
  const unsigned wanted = IFF_TAP | (wants_queues ? IFF_MULTI_QUEUE : 0);
  return open_with_mtu(name, mtu, {wanted, wanted ^ IFF_MULTI_QUEUE}, std::move(inherited));
}

Fd open_tap(const std::string& name, Fd inherited) {
  return open_device(name, {IFF_TAP}, std::move(inherited));
}

DeviceFlags flags_of(int device) {
  return static_cast<DeviceFlags>(all_flags_of(device) &
                                  (IFF_TUN | IFF_TAP | IFF_VNET_HDR | IFF_MULTI_QUEUE));
}

Fd open_queue(const std::string& name, DeviceFlags flags) {
  if ((static_cast<unsigned>(flags) & IFF_MULTI_QUEUE) == 0) return {};
  Fd queue = open_descriptor();
  reattach_queue(queue.get(), name, flags);
  return queue;
}

void set_tun_offloads(int tun, bool are_wanted, Offloads& in_use) {
  const bool has_header = (all_flags_of(tun) & IFF_VNET_HDR) != 0;
  int header_size = sizeof(VirtioHeader);  // a persistent device keeps what its last user set
  if (has_header) ioctl(tun, TUNSETVNETHDRSZ, &header_size);

  constexpr unsigned kTso = TUN_F_CSUM | TUN_F_TSO4 | TUN_F_TSO6 | TUN_F_TSO_ECN;
  unsigned granted = 0;
  for (const unsigned flags : {kTso | kUsoFlags, kTso, unsigned{TUN_F_CSUM}, 0U}) {
    if ((flags == 0 || (has_header && are_wanted)) &&
        ioctl(tun, TUNSETOFFLOAD, static_cast<unsigned long>(flags)) == 0) {
      granted = flags;
      break;
    }
  }
  in_use.set(Offload::kVirtioHeader, has_header);
  in_use.set(Offload::kChecksum, granted != 0);
  // A kernel takes the large packets that it gives.
  for (const Offload offload : {Offload::kTso, Offload::kTcpCoalescing})
    in_use.set(offload, (granted & TUN_F_TSO4) != 0);
  for (const Offload offload : {Offload::kUso, Offload::kUdpCoalescing})
    in_use.set(offload, (granted & kUsoFlags) != 0);
}

void set_carrier(int device, bool is_on) {
  int carrier = is_on ? 1 : 0;
  ioctl(device, TUNSETCARRIER, &carrier);
}

bool is_deleted(int device) {
  ifreq answer{};
  return ioctl(device, TUNGETIFF, &answer) < 0 && errno == EBADFD;
}

void recreate_device(int device, const std::string& name, DeviceFlags flags, int index) {
  std::array<char, IFNAMSIZ> holder;
  if (if_indextoname(index, holder.data()) != nullptr) index = 0;
  ioctl(device, TUNSETIFINDEX, &index);
  attach(device, name, {static_cast<unsigned>(flags) | IFF_TUN_EXCL});
}

void reattach_queue(int queue, const std::string& name, DeviceFlags flags) {
  attach(queue, name, {static_cast<unsigned>(flags)});
}

}  // namespace axle
