#include "core/region/table_writer.h"

#include <algorithm>
#include <utility>

namespace axle {
namespace {

void start_sending(Session& session, Epoch epoch) {
  session.send.key = derive_session_key(session.send_link, epoch);
  session.send.epoch = epoch;
  session.send.last_sequence = 0;
}

Endpoint learned_endpoint(const Session& session) {
  return session.path.read_or_unset().remote;
}

void resume_receiving(Session& session, const Mark& mark, uint32_t window_size) {
  if (const ReplayPosition position = mark.position(); position.epoch != 0) {
    session.adopt_epoch(position.epoch, derive_session_key(session.receive_link, position.epoch),
                        window_size);
    session.window(window_size).close_through(position.sequence);
  }
  session.path.write(mark.path.read_or_unset());
}

bool is_same_key(LinkKey&& derived, const LinkKey& other) {
  const bool is_same = derived.bytes == other.bytes;
  wipe(derived);
  return is_same;
}

// Its sessions beside the one that it started with.
std::vector<Offset> further_sessions(const Link& link, const LinkKeys& keys) {
  std::vector<Offset> sessions{keys.first.session, keys.second.session};
  std::erase_if(sessions, [&](Offset session) { return session == 0 || session == link.session; });
  return sessions;
}

// The half that holds the current generation, or else the other.
Bytes half_of_tables(Region region, bool is_current) {
  constexpr size_t kHalf = Region::kTablesSize / 2;
  const Offset root = region.header().rcu.root();
  const bool lower_is_current = root != 0 && root < kHalf;
  return lower_is_current == is_current ? region.table_memory().subspan(kZoneZeros, kHalf - kZoneZeros)
                                        : region.table_memory().subspan(kHalf);
}

}  // namespace

uint64_t TableWriter::finish_last_publish(Region region) {
  RcuRoot& rcu = region.header().rcu;
  const uint64_t serial = region.tables().at<Generation>(rcu.root()).serial;
  rcu.publish(rcu.root(), serial);
  return serial;
}

TableWriter::TableWriter(Region region, const Backing& backing)
    : region_(region),
      backing_(backing),
      sessions_(region.session_memory(), backing),
      tables_(region.table_memory(), half_of_tables(region, false), backing) {
  if (region.header().rcu.root() == 0) {
    publish();
  } else {
    inherit_links();
  }
}

void TableWriter::inherit_links() {
  const Generation& last = tables_.zone().at<Generation>(region_.header().rcu.root());
  current_.serial = last.serial;
  current_.links_serial = last.links_serial;
  next_garbage_.inherited_tables = half_of_tables(region_, true);

  std::vector<Offset> sessions;
  for (uint32_t id = 0; (id = last.links.next(tables_.zone(), id)) < last.links.id_limit; ++id) {
    Link link = last.links.find(tables_.zone(), static_cast<PeerId>(id));
    const LinkKeys keys = link.keys(tables_.zone());
    link.more_allowed = link.candidates = link.rotated_keys = 0;  // they go with the predecessor's half
    inherited_links_[static_cast<PeerId>(id)] = {static_cast<PeerId>(id), link, keys};
    sessions.push_back(link.session);
    for (const Offset session : further_sessions(link, keys)) sessions.push_back(session);
  }
  next_owner_ = static_cast<unsigned>(inherited_links_.size());
  sessions_.inherit(std::move(sessions), Session::size_with(region_.settings().replay_window));
}

// All but its owner.
Link TableWriter::describe_link(const LinkSpec& spec, Offset session, const LinkKeys& keys) {
  const SourceRanges ranges =
      spec.mac_limit == 0 ? SourceRanges::of(spec.allowed_sources, spec.foreign_sources) : SourceRanges();
  Draft draft(tables_);
  Link link;
  link.session = session;
  link.mark = spec.mark;
  if (!ranges.ipv4.empty()) link.allowed = ranges.ipv4.front();
  link.is_hub = spec.is_hub;
  link.is_exit = spec.is_exit;
  link.carries_frames = spec.mac_limit != 0;
  link.endpoint = spec.endpoint;
  link.rate_limit = spec.rate_limit;
  if (ranges.ipv4.size() > 1 || !ranges.ipv6.empty()) {
    link.more_allowed = draft.allocate(SourceBlock::size_for(ranges.ipv4.size(), ranges.ipv6.size()));
    SourceBlock& block = tables_.zone().at<SourceBlock>(link.more_allowed);
    block = {static_cast<uint32_t>(ranges.ipv4.size()), static_cast<uint32_t>(ranges.ipv6.size())};
    std::ranges::copy(ranges.ipv4, block.ipv4().begin());
    std::ranges::copy(ranges.ipv6, block.ipv6().begin());
  }
  if (keys.first.session != session || keys.second.session != 0) {
    link.rotated_keys = draft.allocate(sizeof keys);
    tables_.zone().at<LinkKeys>(link.rotated_keys) = keys;
  }
  draft.commit();
  return link;
}

LinkKeys::Slot TableWriter::start_key(PeerId peer, const Key& psk, Offset mark, Epoch epoch) {
  const Settings& settings = region_.settings();
  const Offset offset = sessions_.allocate(Session::size_with(settings.replay_window)).offset;
  Session& session = region_.session_at(offset);
  session.send_link = derive_link_key(psk, settings.local_id, peer);
  session.receive_link = derive_link_key(psk, peer, settings.local_id);
  start_sending(session, epoch);
  if (mark != 0) resume_receiving(session, region_.mark_at(mark), settings.replay_window);
  return {offset, mark};
}

bool TableWriter::keep_link(const LinkSpec& spec, const std::function<Epoch()>& take_epoch) {
  const auto inherited = inherited_links_.find(spec.peer);
  const Link& current = find_link(spec.peer);
  const FormerLink before = inherited != inherited_links_.end()
                                ? inherited->second
                                : FormerLink{spec.peer, current, current.keys(tables_.zone())};
  const auto slot_of = [&](const Key* psk, Offset mark) {
    for (const LinkKeys::Slot slot : {before.keys.first, before.keys.second}) {
      if (psk != nullptr && slot.session != 0 && slot.mark == mark &&
          is_same_key(derive_link_key(*psk, region_.settings().local_id, spec.peer),
                      region_.session_at(slot.session).send_link)) {
        return slot;
      }
    }
    return LinkKeys::Slot{};
  };
  LinkKeys keys{slot_of(&spec.psk, spec.mark), slot_of(spec.second_psk, spec.second_mark)};
  if (keys.first.session == 0 && keys.second.session == 0) return false;

  // After a publish that failed, workers may still use a key that `before` has dropped. A second session for
  // it would repeat nonces and accept replays.
  const LinkKeys published = current_.links.find(tables_.zone(), spec.peer).keys(tables_.zone());
  const auto would_double = [&](LinkKeys::Slot slot, const Key* psk, Offset mark) {
    return slot.session == 0 && psk != nullptr && mark != 0 &&
           (mark == published.first.mark || mark == published.second.mark);
  };
  if (would_double(keys.first, &spec.psk, spec.mark) ||
      would_double(keys.second, spec.second_psk, spec.second_mark))
    return false;

  const auto start_if_new = [&](LinkKeys::Slot& slot, const Key* psk, Offset mark) {
    if (slot.session != 0 || psk == nullptr) return;
    slot = start_key(spec.peer, *psk, mark, take_epoch());
    if (mark != 0) region_.mark_at(mark).path.write(region_.session(before.link).path.read_or_unset());
  };
  start_if_new(keys.first, &spec.psk, spec.mark);
  start_if_new(keys.second, spec.second_psk, spec.second_mark);
  Link link = describe_link(spec, before.link.session, keys);
  link.send_owner = before.link.send_owner;
  if (!link.endpoint.is_set()) link.endpoint = before.link.endpoint;  // a host name's address

  std::vector<Offset> sessions = further_sessions(before.link, before.keys);
  sessions.push_back(link.session);
  for (const Offset session : sessions) {
    if (session != keys.first.session && session != keys.second.session)
      next_garbage_.keys.push_back({session, session == link.session});
  }
  retire_tables_of(before.link);
  change_link(spec, link);
  inherited_links_.erase(spec.peer);
  return true;
}

void TableWriter::add_link(const LinkSpec& spec, Epoch epoch) {
  LinkKeys keys{start_key(spec.peer, spec.psk, spec.mark, epoch), {}};
  if (spec.second_psk != nullptr)
    keys.second = start_key(spec.peer, *spec.second_psk, spec.second_mark, epoch);
  Link link = describe_link(spec, keys.first.session, keys);
  link.send_owner = static_cast<uint8_t>(next_owner_++ % region_.header().worker_count);
  region_.session(link).receive_owner.store(link.send_owner, std::memory_order_relaxed);

  remove_link(spec.peer);
  change_link(spec, link);
  region_.add_hints(link_status(spec.peer).endpoint, spec.peer);
}

void TableWriter::change_link(const LinkSpec& spec, const Link& link) {
  changed_links_[spec.peer] = link;
  mac_limits_.erase(spec.peer);
  if (link.carries_frames) mac_limits_[spec.peer] = spec.mac_limit;
}

void TableWriter::remove_link(PeerId peer) {
  const Link& link = find_link(peer);
  if (!link.exists()) return;
  next_garbage_.links.push_back({peer, link, link.keys(tables_.zone())});
  retire_tables_of(link);
  changed_links_[peer] = Link{};
  mac_limits_.erase(peer);
}

void TableWriter::retire_tables_of(const Link& link) {
  const SourceBlock& sources = tables_.zone().at<SourceBlock>(link.more_allowed);
  const size_t ranges_size = SourceBlock::size_for(sources.ipv4_count, sources.ipv6_count);
  for (const Block block :
       {Block{link.more_allowed, static_cast<uint32_t>(ranges_size)},
        Block{link.candidates, sizeof(Candidates)}, Block{link.rotated_keys, sizeof(LinkKeys)}}) {
    if (block.offset != 0) next_garbage_.blocks.push_back(block);
  }
}

void TableWriter::set_endpoints(PeerId peer, std::span<const Endpoint> endpoints, Nanoseconds moved_at) {
  Link link = find_link(peer);
  if (!link.exists()) return;
  Offset candidates = 0;
  if (endpoints.size() > 1 || moved_at != Nanoseconds{}) {
    candidates = tables_.allocate(sizeof(Candidates)).offset;
    Candidates& block = tables_.zone().at<Candidates>(candidates);
    block = {moved_at, static_cast<uint8_t>(std::min(endpoints.size(), Candidates::kMost)), {}};
    std::copy_n(endpoints.begin(), block.count, block.endpoints.begin());
  }
  if (link.candidates != 0) next_garbage_.blocks.push_back({link.candidates, sizeof(Candidates)});
  link.candidates = candidates;

  region_.erase_hints(link.endpoint, peer);
  region_.add_hints(link.endpoint = endpoints.front(), peer);
  changed_links_[peer] = link;
}

void TableWriter::greet(PeerId peer) {
  if (const Link link = find_link(peer); link.exists()) changed_links_[peer] = link;
}

void TableWriter::set_underlay(const std::map<IpPrefix, NextHop>& hops) {
  const Zone zone = tables_.zone();
  const auto point = [&](const IpPrefix& prefix, Offset slot) {
    if (prefix.is_v4()) {
      underlay_.set(prefix.address.v4().value, prefix.length, slot);
    } else {
      underlay6_.set(prefix.address.v6(), prefix.length, slot);
    }
  };
  std::erase_if(hop_slots_, [&](const auto& entry) {
    const auto& [prefix, slot] = entry;
    const auto wanted = hops.find(prefix);
    if (wanted != hops.end() && wanted->second == zone.at<NextHopSlot>(slot).hop) return false;
    point(prefix, trie::kNoMatch);
    next_garbage_.blocks.push_back({slot, sizeof(NextHopSlot)});
    return true;
  });
  for (const auto& [prefix, hop] : hops) {
    if (hop_slots_.contains(prefix)) continue;
    const Offset slot = tables_.allocate(sizeof(NextHopSlot)).offset;
    zone.at<NextHopSlot>(slot).hop = hop;
    hop_slots_[prefix] = slot;
    point(prefix, slot);
  }
}

void TableWriter::publish() {
  Draft draft(tables_);
  Generation next = current_;
  ++next.serial;
  if (!changed_links_.empty()) next.links_serial = next.serial;
  write_links(draft, next.links);
  if (!changed_links_.empty()) write_switch_ports(draft, next.ethernet);
  next.filters = filters_.build(draft, next.filters);
  next.policy = policy_.build(draft, next.policy);
  next.underlay = underlay_.build(draft, next.underlay);
  next.underlay6 = underlay6_.build(draft, next.underlay6);

  draft.replace(current_offset_, sizeof(Generation));
  current_offset_ = draft.allocate(sizeof(Generation));
  current_ = next;
  draft.zone().at<Generation>(current_offset_) = next;
  const std::vector<Block> replaced = draft.commit();
  region_.header().rcu.publish(current_offset_, next.serial);

  changed_links_.clear();
  filters_.settle();
  policy_.settle();
  underlay_.settle();
  underlay6_.settle();
  for (const auto& [peer, former] : std::exchange(inherited_links_, {}))
    next_garbage_.links.push_back(former);
  next_garbage_.serial = next.serial;
  next_garbage_.blocks.insert(next_garbage_.blocks.end(), replaced.begin(), replaced.end());
  garbage_.push_back(std::exchange(next_garbage_, {}));
}

void TableWriter::write_links(Draft& draft, LinkTable& table) const {
  const Zone zone = draft.zone();
  for (const auto& [peer, link] : changed_links_) {
    const Offset published = current_.links.pages[number(peer) / 256];
    Offset& page = table.pages[number(peer) / 256];
    if (page == published) {
      page = draft.allocate(sizeof(LinkTable::Page));
      zone.at<LinkTable::Page>(page) = zone.at<LinkTable::Page>(published);
      draft.replace(published, sizeof(LinkTable::Page));
    }
    Link& entry = zone.at<LinkTable::Page>(page)[number(peer) % 256];
    entry = link;
    entry.serial = current_.serial + 1;
    table.id_limit = std::max<uint32_t>(table.id_limit, number(peer) + 1);
  }
}

void TableWriter::write_switch_ports(Draft& draft, SwitchTable& table) const {
  const auto size = [&] { return Arena::coarse_size(table.port_count * sizeof(SwitchPort)); };
  draft.replace(table.first_port, size());
  table.port_count = static_cast<uint32_t>(mac_limits_.size());
  table.first_port = mac_limits_.empty() ? 0 : draft.allocate(size());
  SwitchPort* port = &draft.zone().at<SwitchPort>(table.first_port);
  for (const auto& [peer, limit] : mac_limits_) *port++ = {peer, limit};
}

bool TableWriter::reclaim() {
  for (; !garbage_.empty(); garbage_.pop_front()) {
    const Garbage& oldest = garbage_.front();
    if (!region_.workers_have_passed(oldest.serial)) return false;
    if (!oldest.inherited_tables.empty() && backing_.release) backing_.release(oldest.inherited_tables);
    for (const Block block : oldest.blocks) tables_.free(block);
    for (const DroppedKey& key : oldest.keys) {
      if (key.is_still_the_links) {
        region_.session_at(key.session).wipe_keys();
      } else {
        free_session(key.session);
      }
    }
    for (const FormerLink& removed : oldest.links) free_link(removed);
  }
  return true;
}

void TableWriter::free_link(const FormerLink& removed) {
  const auto& [peer, link, keys] = removed;
  region_.erase_hints(link.endpoint, peer);
  region_.erase_hints(learned_endpoint(region_.session(link)), peer);
  region_.add_hints(link_status(peer).endpoint, peer);  // of the link that replaced it, if there is one

  free_session(link.session);
  for (const Offset session : further_sessions(link, keys)) free_session(session);
}

void TableWriter::free_session(Offset session) {
  sessions_.free({session, static_cast<uint32_t>(Session::size_with(region_.settings().replay_window))});
}

// It allocates nothing, so a full region cannot keep an engine from restarting.
void TableWriter::reset_workers(Epoch epoch) {
  for (WorkerBlock& worker : region_.workers()) worker.rcu.go_offline();
  region_.header().macs.recount();

  const auto reset_key = [&](LinkKeys::Slot slot) {
    if (slot.session == 0) return;
    Session& session = region_.session_at(slot.session);
    start_sending(session, epoch);
    if (const Epoch unfinished = session.adopting_epoch; unfinished > session.receive.epoch) {
      session.adopt_epoch(unfinished, derive_session_key(session.receive_link, unfinished),
                          region_.settings().replay_window);
    }
    // The mark takes a new epoch first, so the worker may have died between the two.
    if (const Mark& mark = region_.mark_at(slot.mark);
        slot.mark != 0 && mark.position().epoch > session.receive.epoch) {
      resume_receiving(session, mark, region_.settings().replay_window);
    }
  };
  const auto reset = [&](const Link& link) {
    if (!link.exists()) return;
    if (Path path; !region_.session(link).path.try_read(path)) region_.session(link).path.write({});
    reset_key(link.keys(tables_.zone()).first);
    reset_key(link.keys(tables_.zone()).second);
  };
  for (uint32_t id = 1; id < current_.links.id_limit; ++id) {
    reset(current_.links.find(tables_.zone(), static_cast<PeerId>(id)));
  }
  for (const auto& [peer, link] : changed_links_) reset(link);
}

const Link& TableWriter::find_link(PeerId peer) const {
  const auto changed = changed_links_.find(peer);
  return changed != changed_links_.end() ? changed->second : current_.links.find(tables_.zone(), peer);
}

LinkStatus TableWriter::link_status(PeerId peer) const {
  const Link& link = find_link(peer);
  const Session& session = region_.session(link);
  LinkStatus status{link.endpoint_in_use(tables_.zone(), session), std::nullopt};
  if (const uint64_t wall_ns = session.receive.heard_wall_ns.load(std::memory_order_acquire); wall_ns != 0) {
    status.last_heard = {session.heard_at(), wall_ns};
  }
  if (const int64_t steady_ns = session.stale_steady_ns.load(std::memory_order_relaxed); steady_ns != 0) {
    status.last_stale = Nanoseconds(steady_ns);
  }
  status.received = {session.received.packets.get(), session.received.bytes.get(),
                     session.receive_drops.get()};
  status.sent = {session.send.traffic.packets.get(), session.send.traffic.bytes.get(),
                 session.send_drops.get()};
  return status;
}

std::vector<NextHop> TableWriter::take_used_hops() {
  std::vector<NextHop> used;
  for (const auto& [prefix, offset] : hop_slots_) {
    NextHopSlot& slot = tables_.zone().at<NextHopSlot>(offset);
    if (slot.used.exchange(false, std::memory_order_relaxed)) used.push_back(slot.hop);
  }
  return used;
}

}  // namespace axle
