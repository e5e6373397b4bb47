#include "tun/tun_device.h"

#include <fcntl.h>
#include <linux/if_tun.h>
#include <sys/ioctl.h>

#include <array>
#include <utility>

#include "os/interface.h"
#include "os/system_error.h"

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

void attach(int device, const std::string& name, DeviceLayer layer) {
  ifreq request{};
  request.ifr_flags = static_cast<short>((layer == DeviceLayer::kTun ? IFF_TUN : IFF_TAP) | IFF_NO_PI);
  name.copy(request.ifr_name, IFNAMSIZ - 1);
  if (ioctl(device, TUNSETIFF, &request) < 0) {
    const int error = errno;
    throw Error("cannot create the device {}: {}{}", name, errno_text(error), cure_for(error));
  }
}

Fd open_device(const std::string& name, DeviceLayer layer, Fd inherited) {
  if (inherited) {
    if (is_deleted(inherited.get())) recreate_device(inherited.get(), name, layer, 0);
    return inherited;
  }
  require_device_name(name);
  Fd device(open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC));
  if (!device) {
    const int error = errno;
    throw Error("cannot open /dev/net/tun: {}{}", errno_text(error), cure_for(error));
  }
  attach(device.get(), name, layer);
  return device;
}

}  // namespace

void require_device_name(const std::string& name) {
  if (is_valid_interface_name(name)) return;
  throw Error(
      "\"{}\" cannot name a device; set AXLE_TUN to 1 to 15 characters without spaces, '/', ':' or '%'",
      name);
}

Fd open_tun(const std::string& name, int mtu, Fd inherited) {
  const bool is_the_operators = Interface::find(name).has_value();
  Fd tun = open_device(name, DeviceLayer::kTun, std::move(inherited));
  // At the kernel's 1500, full-size packets would be dropped as oversized until the network plan is applied.
  if (const auto interface = Interface::find(name); interface && !is_the_operators) interface->set_mtu(mtu);
  return tun;
}

Fd open_tap(const std::string& name, Fd inherited) {
  return open_device(name, DeviceLayer::kTap, std::move(inherited));
}

void set_carrier(int device, bool is_on) {
  int carrier = is_on ? 1 : 0;
  ioctl(device, TUNSETCARRIER, &carrier);
}

bool is_deleted(int device) {
  ifreq answer{};
  return ioctl(device, TUNGETIFF, &answer) < 0 && errno == EBADFD;
}

void recreate_device(int device, const std::string& name, DeviceLayer layer, int index) {
  std::array<char, IFNAMSIZ> holder;
  if (if_indextoname(index, holder.data()) != nullptr) index = 0;
  ioctl(device, TUNSETIFINDEX, &index);
  attach(device, name, layer);
}

void write_to_tun(int tun, std::span<const uint8_t> packet, Counters& counters) {
  if (write(tun, packet.data(), packet.size()) < 0) {
    counters.add(Counter::kDropUdpSendErr);
    counters.add(Counter::kSendFailedRefused);
  } else {
    counters.add(Counter::kTunTxPackets);
    counters.add(Counter::kTunTxBytes, packet.size());
  }
}

}  // namespace axle
