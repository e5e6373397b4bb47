#pragma once

#include <rte_ethdev.h>

#include <memory>
#include <optional>
#include <string>

#include "core/region/engine_block.h"

namespace axle {

// How the buffers are dimensioned. It is the same for all ports, since a packet leaves in the buffer that it
// came in.
struct BufferPlan {
  static BufferPlan make(const EngineSetup& setup, unsigned worker_count, size_t max_inner_size);

  unsigned buffers_for(unsigned queues) const;

  unsigned worker_count;
  uint16_t data_room;
  size_t memory_size;  // for all pools and rings
};

// A started Ethernet device with its buffer pool. Each of its queues is a receive and transmit pair.
class Port {
 public:
  // Throws Error with the cure.
  Port(const PortSetup& setup, size_t index, const BufferPlan& plan, bool has_hugepages);

  uint16_t id() const { return device_->id(); }
  rte_mempool* pool() const { return pool_.get(); }
  const PortReport& report() const { return report_; }

 private:
  class Device {
   public:
    // Probes a virtual device, or finds a PCI device that was probed at start-up.
    Device(const std::string& arguments, bool is_virtual);
    Device(const Device&) = delete;
    Device& operator=(const Device&) = delete;
    ~Device();

    uint16_t id() const { return id_; }

   private:
    uint16_t id_ = 0;
  };

  void open_kernel_interface(bool has_hugepages);
  void open(const std::string& arguments, unsigned wanted_queues);
  void configure(unsigned wanted_queues);
  void create_pool(unsigned buffers);
  void check(int result, std::string_view action) const;

  const PortSetup& setup_;
  size_t index_;
  BufferPlan plan_;
  PortReport report_{};
  std::unique_ptr<rte_mempool, decltype(&rte_mempool_free)> pool_{nullptr, rte_mempool_free};
  std::optional<Device> device_;  // closed before its pool is freed
};

}  // namespace axle
