#include "control/failover/mark_exchange.h"

#include <algorithm>

namespace axle::failover {

using mesh::MarkReport;

void MarkExchange::follow_config() {
  entries_.clear();
  places_.clear();
  for (const PeerConfig& peer : config_.peers) {
    for (const Offset mark : marks_.offsets_of(peer, 0)) {
      places_[marks_.live().at(mark).key] = entries_.size();
      entries_.push_back({peer.id, mark});
    }
  }
}

MarkReport MarkExchange::report_of(const Entry& entry) const {
  const Mark& mark = marks_.live().at(entry.mark);
  const ReplayPosition position = mark.position();
  const Path path = mark.path.read_or_unset();
  return {mark.key, position, path.remote, path.local.port};
}

std::vector<MarkReport> MarkExchange::next_reports() {
  // Within what a worker's ring and a socket's buffer hold.
  constexpr size_t kMostReports = 800, kMostLooks = 8192, kCallsPerRound = 10;
  std::vector<MarkReport> reports;
  const auto visit = [&](size_t& cursor, size_t count, bool wants_news) {
    for (; count > 0 && reports.size() < kMostReports; --count) {
      Entry& entry = entries_[cursor++ % entries_.size()];
      const MarkReport report = report_of(entry);
      entry.sent.position.sequence = report.position.sequence;  // which alone is no news
      if ((wants_news && report == entry.sent) || report.position.epoch == 0) continue;
      reports.push_back(entry.sent = report);
    }
  };
  visit(news_cursor_, std::min(entries_.size(), kMostLooks), true);
  visit(round_cursor_, std::min((entries_.size() + kCallsPerRound - 1) / kCallsPerRound, kMostLooks), false);
  return reports;
}

void MarkExchange::take(const MarkReport& report, bool follows) {
  const auto place = places_.find(report.key);
  if (place == places_.end() || open_resets_.contains(report.key)) return;
  const Entry& entry = entries_[place->second];
  const MarkReport own = report_of(entry);
  const bool has_other_path = report.remote != own.remote || report.local_port != own.local_port;
  if (report.position < own.position || (report.position == own.position && !(follows && has_other_path)))
    return;
  Path path;
  if (report.remote.is_set()) {
    const bool listens_there = std::ranges::count(config_.listen_ports, report.local_port) != 0;
    path = {report.remote,
            {config_.shared_address(report.remote.address.family()),
             listens_there ? report.local_port : config_.listen_ports[0]}};
  }
  tables_.pass_on({entry.peer, entry.mark, report.position, path});
}

void MarkExchange::hurry() {
  for (Entry& entry : entries_) entry.sent = {};
}

void MarkExchange::note_reset(PeerId peer, uint64_t stamp) {
  for (const Entry& entry : entries_) {
    const Mark& mark = marks_.live().at(entry.mark);
    if (entry.peer == peer) open_resets_[mark.key] = {false, mark.key, stamp, mark.retired};
  }
}

std::optional<mesh::Reset> MarkExchange::take(mesh::Reset reset) {
  if (reset.is_done) {
    std::erase_if(open_resets_, [&](const auto& open) {
      return open.first == reset.key && open.second.stamp == reset.stamp;
    });
    return std::nullopt;
  }
  if (const auto place = places_.find(reset.key); place != places_.end()) {
    const Entry& entry = entries_[place->second];
    if (done_resets_[entry.peer] != reset.stamp) reset_(entry.peer);
    done_resets_[entry.peer] = reset.stamp;
    marks_.live().at(entry.mark).retired = reset.retired;
  }
  reset.is_done = true;
  return reset;
}

}  // namespace axle::failover
