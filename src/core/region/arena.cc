#include "core/region/arena.h"

#include <algorithm>
#include <utility>

#include "core/crypto/keys.h"
#include "core/error.h"

namespace axle {
namespace {

constexpr size_t kReserveStep = 256 * 1024;

constexpr size_t round_up(size_t size, size_t unit) {
  return (size + unit - 1) / unit * unit;
}

}  // namespace

Arena::Arena(Bytes memory, Reserve reserve) : memory_(memory), reserve_(std::move(reserve)) {}

Block Arena::allocate(size_t size) {
  const auto rounded = static_cast<uint32_t>(round_up(size, kCacheLine));
  std::vector<Offset>& reusable = free_by_size_[rounded];
  if (reusable.empty()) {
    if (rounded > memory_.size() - end_) {
      throw Error("the tables have outgrown their {} MiB; delete some rules", memory_.size() >> 20);
    }
    if (end_ + rounded > reserved_) {
      const size_t wanted = std::min(round_up(end_ + rounded, kReserveStep), memory_.size());
      if (reserve_) reserve_(memory_.subspan(reserved_, wanted - reserved_));
      reserved_ = wanted;
    }
    reusable.push_back(static_cast<Offset>(end_));
    end_ += rounded;
  }
  const Block block{reusable.back(), rounded};
  reusable.pop_back();
  in_use_ += rounded;
  return block;
}

void Arena::free(Block block) {
  const auto rounded = static_cast<uint32_t>(round_up(block.size, kCacheLine));
  wipe(memory_.data() + block.offset, rounded);
  free_by_size_[rounded].push_back(block.offset);
  in_use_ -= rounded;
}

Draft::~Draft() {
  for (const Block block : made_) arena_.free(block);
}

Offset Draft::allocate(size_t size) {
  return made_.emplace_back(arena_.allocate(size)).offset;
}

void Draft::replace(Offset offset, size_t size) {
  if (offset != 0) replaced_.push_back({offset, static_cast<uint32_t>(size)});
}

std::vector<Block> Draft::commit() {
  made_.clear();
  return std::move(replaced_);
}

}  // namespace axle
