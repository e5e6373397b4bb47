#pragma once

#include <compare>
#include <cstdint>
#include <map>
#include <span>
#include <vector>

#include "core/lpm/trie.h"
#include "core/region/arena.h"

namespace axle::trie {

// The control process's side of a trie: the prefixes themselves, from which it writes new nodes for the paths
// that changed. It never touches a node that workers can see.
template <typename Key>
class Builder {
 public:
  // The bits of `key` past `length` are ignored. Setting kNoMatch removes the prefix.
  void set(Key key, unsigned length, uint32_t value);

  // Returns the root of a trie that is the one at `root` with the changes since settle().
  Offset build(Draft& draft, Offset root);
  // To be called once that trie is published.
  void settle() { changed_ = {}; }

 private:
  // Sorts the prefixes of one node next to each other, each before those that it covers.
  struct Prefix {
    uint8_t level;
    Key key;
    uint8_t length;

    auto operator<=>(const Prefix&) const = default;
  };

  static Prefix make_prefix(Key key, unsigned length);
  Offset rebuild(Draft& draft, Offset node, unsigned level, std::span<const Prefix> changes) const;
  void paint(FlatNode& entries, unsigned level, Key any_key_inside) const;

  std::map<Prefix, uint32_t> values_;
  std::vector<Prefix> changed_;
};

extern template class Builder<uint32_t>;
extern template class Builder<uint64_t>;

}  // namespace axle::trie
