#include "control/state/rule_store.h"

#include <utility>

#include "core/error.h"
#include "core/text.h"
#include "os/log.h"

namespace axle {

RuleStore::RuleStore(const Config& config, const Names& names, const StateFolder& state,
                     const Custody& custody, bool is_successor)
    : names_(names), state_(state) {
  SavedPolicy saved = state.load_policy();
  std::optional<std::vector<Command>> in_force;
  if (is_successor) in_force = RuleJournal::read(names.socket, config.local_id);

  if (!saved.damage.empty()) {
    problem_ = fmt::format(
        "{}. A node that starts with it has no rules and forwards nothing. Mend or remove {} and "
        "restart, or put the rules in force with `axle policy load` and `axle save`",
        saved.damage, state.policy_path());
    warn("{}", problem_);
    // Any of the derived rules may have been deleted or overridden.
    for (const Rule& rule : derive_rules(config)) saved.changes.push_back({Command::Kind::kPolicyDel, rule});
  }

  const bool goes_on = in_force.has_value();
  first_changes_ = goes_on ? std::move(*in_force) : std::move(saved.changes);
  if (config.dataplane.engine == EngineKind::kDpdk) {
    journal_.emplace(names.socket, config.local_id, custody, first_changes_, goes_on);
  } else {
    RuleJournal::remove(names.socket);
  }
}

void RuleStore::restore(Policy& policy) {
  for (const Command& change : std::exchange(first_changes_, {})) {
    if (change.kind == Command::Kind::kPolicyAdd) {
      policy.add(change.rule);
    } else {
      policy.erase(change.rule);  // which the config may no longer derive
    }
  }
  policy.keep_changes();
}

void RuleStore::record(std::span<const Command> changes, const Policy& policy,
                       const std::function<void()>& publish) {
  if (!journal_) return publish();
  journal_->append(changes);
  try {
    publish();
  } catch (const Error&) {
    journal_->undo_append();
    throw;
  }
  constexpr size_t kSlack = 4096;
  if (journal_->size() > 2 * (policy.size() + policy.derived_count()) + kSlack)
    journal_->compact_to(policy.operator_changes());
}

std::string RuleStore::save(const Policy& policy) {
  const std::string path = names_.as_subnetra ? names_.socket + ".policy" : state_.policy_path();
  if (names_.as_subnetra) write_file_atomically(path, policy.show());
  try {
    state_.save_policy(policy.operator_changes());
    problem_.clear();
  } catch (const Error& error) {
    // Subnetra's service has no state folder, and its scripts expect `save` to succeed.
    if (!names_.as_subnetra) throw;
    if (!state_.is_known_unwritable())
      warn("{}; the saved rules will not return after a restart", error.what());
  }
  return fmt::format("saved {} rule(s) to {}\n", policy.size(), printable(path));
}

}  // namespace axle
