#pragma once

#include <map>
#include <optional>
#include <span>

#include "core/address.h"

namespace axle::diagnose {

// Networks, each with the number of its owner. Of two that are the same, the first stands.
class PrefixSet {
 public:
  using Entry = std::pair<const IpPrefix, size_t>;

  PrefixSet() = default;
  explicit PrefixSet(std::span<const IpPrefix> prefixes) {
    for (const IpPrefix& prefix : prefixes) add(prefix);
  }

  void add(const IpPrefix& prefix, size_t owner = 0) { entries_.emplace(prefix.network(), owner); }
  auto begin() const { return entries_.begin(); }
  auto end() const { return entries_.end(); }

  // The longest entry that holds all of `prefix`, or null.
  const Entry* around(const IpPrefix& prefix) const {
    for (int length = prefix.length; length >= 0; --length) {
      const auto found = entries_.find(IpPrefix{prefix.address, static_cast<uint8_t>(length)}.network());
      if (found != entries_.end()) return &*found;
    }
    return nullptr;
  }

  // The first entry within `prefix`, or null.
  const Entry* inside(const IpPrefix& prefix) const {
    const auto found = entries_.lower_bound(prefix.network());
    return found != entries_.end() && prefix.covers(found->first) ? &*found : nullptr;
  }

  const Entry* overlapping(const IpPrefix& prefix) const {
    const Entry* wider = around(prefix);
    return wider != nullptr ? wider : inside(prefix);
  }

  // Whether the entries together hold each address of `prefix`.
  bool covers(const IpPrefix& prefix) const {
    if (around(prefix) != nullptr) return true;
    if (inside(prefix) == nullptr) return false;
    const IpPrefix lower{prefix.network().address, static_cast<uint8_t>(prefix.length + 1)};
    return covers(lower) && covers({prefix.last(), lower.length});
  }

 private:
  std::map<IpPrefix, size_t> entries_;
};

}  // namespace axle::diagnose
