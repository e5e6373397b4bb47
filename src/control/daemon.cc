#include "control/daemon.h"

#include <algorithm>
#include <csignal>
#include <thread>
#include <utility>

#include "core/error.h"
#include "core/text.h"
#include "os/clock.h"
#include "os/process.h"

namespace axle {

Daemon::Daemon(Config config, Names names)
    : config_(std::move(config)),
      names_(std::move(names)),
      cipher_(choose_cipher(config_.crypto)),
      state_(names_.state_folder, config_.local_id),
      signals_(catch_signals({SIGTERM, SIGINT, SIGHUP})),
      signal_watch_(loop_, signals_.get(), [this] { on_signal(); }),
      server_(loop_, names_.socket, [this](auto lines) { return execute(lines); }),
      saved_changes_(state_.load_policy()),
      engine_(start_engine({config_, names_, cipher_, loop_, [this] { return take_epoch(); }})),
      policy_(engine_->tables().policy(), derive_rules(config_)),
      resolver_(loop_, config_.peers,
                [this](PeerId peer, const Endpoint& found) { on_resolved(peer, found); }) {
  for (const Command& change : std::exchange(saved_changes_, {})) {
    if (change.kind == Command::Kind::kPolicyAdd) {
      policy_.add(change.rule);
    } else {
      policy_.erase(change.rule);  // which the config may no longer derive
    }
  }
  policy_.keep_changes();

  const Epoch epoch = take_epoch();
  for (const PeerConfig& peer : config_.peers) {
    engine_->tables().add_link(
        {peer.id, peer.psk.bytes, peer.endpoint, peer.allowed_sources, peer.rate_limit}, epoch);
  }
  // Links and rules appear together, so no packet ever meets a policy without its saved drop rules.
  engine_->commit();
}

void Daemon::run() {
  while (!stopping_) loop_.run_once();
}

// An epoch starts up to a second ahead of the clock. Where it cannot be marked on disk it is not used until
// the clock has caught up, or a quick restart could draw a lower one and be refused by every peer.
Epoch Daemon::take_epoch() {
  const uint64_t wall_ns = current_instant().wall_ns;
  const Epoch epoch = state_.take_epoch(wall_ns);
  if (!state_.has_marked_last_epoch()) {
    std::this_thread::sleep_for(Nanoseconds(std::min<uint64_t>(epoch - wall_ns, StateFolder::kLongestStep)));
  }
  return epoch;
}

void Daemon::on_signal() {
  while (const std::optional<int> signal = next_signal(signals_)) {
    if (*signal == SIGHUP) {
      log("ignored SIGHUP; restart to apply a changed config");
    } else {
      stopping_ = true;
    }
  }
}

void Daemon::on_resolved(PeerId peer, const Endpoint& endpoint) {
  log("peer {} is at {}", number(peer), to_string(endpoint));
  engine_->tables().set_endpoint(peer, endpoint);
  try {
    engine_->commit();
  } catch (const Error& error) {
    warn("{}", error.what());
  }
}

// A run of changes is published as one generation, before the next question is answered.
std::vector<Reply> Daemon::execute(std::span<const std::string_view> lines) {
  // One request can ask thousands of times for an answer of many megabytes.
  constexpr size_t kMostAnswerBytes = 1 << 20;
  size_t answer_bytes = 0;
  std::vector<Reply> replies;
  size_t first_uncommitted = 0;
  const auto commit_before = [&](size_t end) {
    commit_policy(std::span(replies).subspan(first_uncommitted, end - first_uncommitted));
    first_uncommitted = end + 1;
  };

  for (size_t i = 0; i < lines.size() && answer_bytes < kMostAnswerBytes; ++i) {
    Reply& reply = replies.emplace_back();
    reply.is_acknowledgement = true;
    try {
      const Command command = parse_command(lines[i]);
      if (command.changes_policy()) {
        reply.text = change_policy(command);
      } else {
        reply.is_acknowledgement = false;
        commit_before(i);
        reply.text = answer(command);
        answer_bytes += reply.text.size();
      }
    } catch (const Error& error) {
      reply.ok = false;
      reply.text = error.what();
    }
  }
  commit_before(replies.size());
  return replies;
}

// Returns a warning, or nothing.
std::string Daemon::change_policy(const Command& command) {
  const Rule& rule = command.rule;
  if (command.kind == Command::Kind::kPolicyDel) {
    if (policy_.erase(rule)) return "";
    throw Error("there is no rule from {} to {}; `policy show` lists them", to_string(rule.source),
                to_string(rule.destination));
  }
  policy_.add(rule);
  if (rule.target == kLocalTarget || engine_->tables().has_link(rule.target)) return "";
  return fmt::format("no peer has the id {}, so this rule drops what it matches", number(rule.target));
}

void Daemon::commit_policy(std::span<Reply> acknowledgements) {
  if (std::none_of(acknowledgements.begin(), acknowledgements.end(), std::mem_fn(&Reply::ok))) return;
  try {
    engine_->commit();
    policy_.keep_changes();
  } catch (const Error& error) {
    policy_.undo_changes();
    for (Reply& reply : acknowledgements) {
      if (reply.ok) reply = {false, error.what(), true};
    }
  }
}

std::string Daemon::answer(const Command& command) {
  if (command.kind == Command::Kind::kStatus) return status_text(gather_status());
  if (command.kind == Command::Kind::kStatusJson) return status_json(gather_status());
  if (command.kind == Command::Kind::kPeerReset) return reset_peer(command.peer);
  return command.kind == Command::Kind::kSave ? save() : policy_.show();
}

std::string Daemon::reset_peer(PeerId id) {
  const auto peer = std::ranges::find(config_.peers, id, &PeerConfig::id);
  if (peer == config_.peers.end()) throw Error("no peer has the id {}; `status` lists them", number(id));
  engine_->tables().add_link({id, peer->psk.bytes, peer->endpoint, peer->allowed_sources, peer->rate_limit},
                             take_epoch());
  engine_->commit();
  return fmt::format("reset peer {}\n", number(id));
}

std::string Daemon::save() {
  const std::string path = names_.as_subnetra ? names_.socket + ".policy" : state_.policy_path();
  if (names_.as_subnetra) write_file_atomically(path, policy_.show());
  try {
    state_.save_policy(policy_.operator_changes());
  } catch (const Error& error) {
    // Subnetra's service has no state folder, and its scripts expect `save` to succeed.
    if (!names_.as_subnetra) throw;
    if (state_.has_marked_last_epoch())
      warn("{}; the saved rules will not return after a restart", error.what());
  }
  return fmt::format("saved {} rule(s) to {}\n", policy_.size(), printable(path));
}

Status Daemon::gather_status() {
  Status status{names_, config_, cipher_, engine_->status(), policy_.size(), current_instant(), {}};
  status.links.reserve(config_.peers.size());
  for (const PeerConfig& peer : config_.peers) status.links.push_back(engine_->tables().link_status(peer.id));
  for (size_t i = 0; i < kCounterCount; ++i)
    status.counters[i] = engine_->region().total(static_cast<Counter>(i));
  return status;
}

}  // namespace axle
