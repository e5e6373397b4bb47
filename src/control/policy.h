#pragma once

#include <map>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "control/commands/command.h"
#include "core/lpm/policy_table.h"

namespace axle {

// The rules as the operator sees them. Each change is also made in the builder, and can be taken back until
// it is known to be published.
class Policy {
 public:
  // With these the tables cannot outgrow their zone.
  static constexpr size_t kMaxRules = 1'200'000;

  Policy(PolicyBuilder& builder, std::vector<Rule> derived);

  // A rule for the same prefixes is replaced, and keeps its place. Throws Error at kMaxRules.
  void add(const Rule& rule);
  // Returns false if there is no such rule.
  bool erase(const Rule& rule);

  // To be called after each publish, and the other after each that failed.
  void keep_changes() { undo_ = {}; }
  void undo_changes();

  size_t size() const { return rules_.size(); }
  // `policy add` lines in order of insertion.
  std::string show() const;
  // The commands that make these rules out of the derived ones.
  std::vector<Command> operator_changes() const;

 private:
  using Prefixes = std::pair<Ipv4Prefix, Ipv4Prefix>;

  struct Entry {
    Rule rule;
    uint64_t position;
  };

  static Prefixes prefixes_of(const Rule& rule) {
    return {rule.destination.network(), rule.source.network()};
  }
  std::optional<Entry> find(const Prefixes& prefixes) const;
  void put(const Prefixes& prefixes, const std::optional<Entry>& entry);
  std::vector<Entry> in_order() const;

  PolicyBuilder& builder_;
  std::vector<Rule> derived_;
  std::map<Prefixes, Entry> rules_;
  uint64_t next_position_ = 0;
  std::vector<std::pair<Prefixes, std::optional<Entry>>> undo_;
};

}  // namespace axle
