// What the machine must offer before DPDK starts, which would fail later and less clearly.
#pragma once

#include "dataplane/buffer_plan.h"

namespace axle {

// Of all sizes, on all NUMA nodes.
size_t free_hugepage_bytes();

// Throws Error with the cure unless each PCI port is there, is ours to take, and has hugepages on its node.
// Warns of workers on other nodes.
void check_pci_ports(const EngineSetup& setup, unsigned worker_count, const MemorySize& memory_size);

}  // namespace axle
