// A port on one of the kernel's interfaces: which of DPDK's drivers opens it, and with what arguments.
#pragma once

#include <functional>
#include <string>

#include "dataplane/buffer_plan.h"
#include "os/fd.h"

namespace axle {

// Starts the virtual device with these arguments, or throws Error. It may then be called again.
using OpenDevice = std::function<void(const std::string& arguments, unsigned queues)>;

// With AF_XDP, else a dedicated one with AF_PACKET and a warning that says why. Throws Error with the cure.
void open_kernel_interface(const PortSetup& setup, size_t index, const BufferPlan& plan, bool has_hugepages,
                           const OpenDevice& open);

// Completes the arguments of an AF_PACKET device that leave its ring's layout open. Others stay as they are.
std::string with_ring_sizes(const std::string& arguments, size_t data_room);

// Throws Error if the kernel would also answer the frames that this driver receives.
void require_sole_receiver(const PortSetup& setup, std::string_view driver);

// The drivers for kernel interfaces leave the NIC's filter as it is, and that knows nothing of the twin's
// groups. It stays open for as long as the descriptor does, so no crash can leave it so.
Fd receive_all_multicast(unsigned interface_index);

}  // namespace axle
