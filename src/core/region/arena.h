// Allocation inside a zone. The bookkeeping is private to the control process: workers only read the blocks.
#pragma once

#include <functional>
#include <unordered_map>
#include <vector>

#include "core/bytes.h"
#include "core/region/zone.h"

namespace axle {

struct Block {
  Offset offset = 0;
  uint32_t size = 0;
};

class Arena {
 public:
  // Called before memory is first used, so that a full file system is an exception and not a SIGBUS.
  using Reserve = std::function<void(Bytes)>;

  Arena(Bytes memory, Reserve reserve);

  // Zeroed, and aligned to a cache line. Throws Error if there is no room.
  Block allocate(size_t size);
  // Wipes the block. No worker may still be able to reach it.
  void free(Block block);

  Zone zone() const { return Zone(memory_.data()); }
  size_t bytes_in_use() const { return in_use_; }

 private:
  Bytes memory_;
  Reserve reserve_;
  size_t end_ = kZoneZeros;
  size_t reserved_ = 0;
  size_t in_use_ = 0;
  std::unordered_map<uint32_t, std::vector<Offset>> free_by_size_;
};

// The blocks that one copy-on-write change makes and replaces. Unless it is committed, it leaves no trace.
class Draft {
 public:
  explicit Draft(Arena& arena) : arena_(arena) {}
  Draft(const Draft&) = delete;
  Draft& operator=(const Draft&) = delete;
  ~Draft();

  Offset allocate(size_t size);
  // Offset 0, the shared empty table, is never replaced.
  void replace(Offset offset, size_t size);
  // Keeps the new blocks, and returns those to free after a grace period.
  std::vector<Block> commit();

  Zone zone() const { return arena_.zone(); }

 private:
  Arena& arena_;
  std::vector<Block> made_;
  std::vector<Block> replaced_;
};

}  // namespace axle
