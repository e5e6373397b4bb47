#include "control/policy.h"

#include <algorithm>

#include "core/error.h"

namespace axle {

Policy::Policy(PolicyBuilder& builder, std::vector<Rule> derived)
    : builder_(builder), derived_(std::move(derived)) {
  for (const Rule& rule : derived_) add(rule);
}

void Policy::add(const Rule& rule) {
  const Prefixes prefixes = prefixes_of(rule);
  const std::optional<Entry> before = find(prefixes);
  if (!before && rules_.size() == kMaxRules) throw Error("there are {} rules, which is the most", kMaxRules);
  undo_.emplace_back(prefixes, before);
  put(prefixes, Entry{rule, before ? before->position : next_position_++});
}

bool Policy::erase(const Rule& rule) {
  const Prefixes prefixes = prefixes_of(rule);
  const std::optional<Entry> before = find(prefixes);
  if (!before) return false;
  undo_.emplace_back(prefixes, before);
  put(prefixes, std::nullopt);
  return true;
}

void Policy::undo_changes() {
  for (; !undo_.empty(); undo_.pop_back()) put(undo_.back().first, undo_.back().second);
  builder_.settle();  // it is back at what is published, and copying the same nodes would only fail again
}

std::string Policy::show() const {
  if (rules_.empty()) return "# no policy rules\n";
  std::string text;
  for (const Entry& entry : in_order()) append_line(text, {Command::Kind::kPolicyAdd, entry.rule});
  return text;
}

std::vector<Command> Policy::operator_changes() const {
  std::map<Prefixes, Rule> derived;
  for (const Rule& rule : derived_) derived[prefixes_of(rule)] = rule;

  std::vector<Command> changes;
  for (const auto& [prefixes, rule] : derived) {
    if (!rules_.contains(prefixes)) changes.push_back({Command::Kind::kPolicyDel, rule});
  }
  for (const Entry& entry : in_order()) {
    const auto origin = derived.find(prefixes_of(entry.rule));
    if (origin == derived.end() || origin->second != entry.rule) {
      changes.push_back({Command::Kind::kPolicyAdd, entry.rule});
    }
  }
  return changes;
}

std::optional<Policy::Entry> Policy::find(const Prefixes& prefixes) const {
  const auto found = rules_.find(prefixes);
  return found == rules_.end() ? std::nullopt : std::optional(found->second);
}

void Policy::put(const Prefixes& prefixes, const std::optional<Entry>& entry) {
  if (entry) {
    rules_.insert_or_assign(prefixes, *entry);
    builder_.set(entry->rule);
  } else {
    rules_.erase(prefixes);
    builder_.erase(prefixes.second, prefixes.first);
  }
}

std::vector<Policy::Entry> Policy::in_order() const {
  std::vector<Entry> entries;
  entries.reserve(rules_.size());
  for (const auto& [prefixes, entry] : rules_) entries.push_back(entry);
  std::sort(entries.begin(), entries.end(),
            [](const Entry& a, const Entry& b) { return a.position < b.position; });
  return entries;
}

}  // namespace axle
