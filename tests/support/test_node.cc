#include "support/test_node.h"

namespace axle::test {

namespace {

// The real cipher, on a worker's clock.
class TimedCipher final : public Cipher {
 public:
  explicit TimedCipher(TestWorker& worker) : worker_(worker) {}

  void seal(std::span<AeadJob> jobs) override { real_->seal(timed(jobs)); }
  void open(std::span<AeadJob> jobs) override { real_->open(timed(jobs)); }
  void mask(std::span<MaskJob> jobs) override { real_->mask(timed(jobs)); }
  void derive(std::span<KeyJob> jobs) override { real_->derive(timed(jobs)); }

 private:
  template <typename Job>
  std::span<Job> timed(std::span<Job> jobs) {
    worker_.time.steady += std::ssize(jobs) * worker_.time_per_job;
    return jobs;
  }

  TestWorker& worker_;
  std::unique_ptr<Cipher> real_ = make_cipher(choose_cipher("auto"));
};

}  // namespace

Settings hub_settings(bool masked) {
  Settings settings;
  settings.local_id = kHubId;
  settings.masked = masked;
  settings.listen_port_count = 2;
  settings.listen_ports = {kListenPort, kListenPort + 3};
  return settings;
}

TestWorker::TestWorker(Region region, unsigned index, Handoff& handoff, std::atomic<ptrdiff_t>& buffers_out)
    : pipeline(region, index, handoff, *this, std::make_unique<TimedCipher>(*this)),
      has_tap_(region.settings().has_tap),
      buffers_out_(buffers_out) {}

void TestWorker::receive(std::span<const Datagram> datagrams) {
  Burst burst;
  for (const Datagram& datagram : datagrams) {
    Packet& packet = burst.append();
    fill(packet, datagram.bytes, 0, 0);
    packet.path = {datagram.remote, datagram.local};
    packet.steered_to = datagram.steered_to;
  }
  pipeline.begin_round();
  pipeline.from_network(burst);
  finish_round();
}

void TestWorker::read_from_tun(const Data& packet) {
  Burst burst;
  fill(burst.append(), packet, wire::kHeaderSize + (has_tap_ ? 1 : 0), wire::kTagSize);
  pipeline.begin_round();
  pipeline.from_tun(burst);
  finish_round();
}

bool TestWorker::idle_round() {
  pipeline.begin_round();
  return finish_round();
}

bool TestWorker::finish_round() {
  const bool busy = pipeline.do_chores();
  pipeline.pause();
  return busy;
}

void TestWorker::fill(Packet& packet, ConstBytes bytes, size_t headroom, size_t tailroom) {
  auto* buffer = new uint8_t[headroom + bytes.size() + tailroom];
  buffers_out_.fetch_add(1, std::memory_order_relaxed);  // stronger would hide races from ThreadSanitizer
  packet.buffer = buffer;
  packet.data = buffer + headroom;
  packet.size = static_cast<uint16_t>(bytes.size());
  std::copy(bytes.begin(), bytes.end(), packet.data);
}

void TestWorker::send(std::span<Packet> datagrams) {
  for (const Packet& packet : datagrams) {
    sent.push_back({{packet.data, packet.data + packet.size}, packet.path.remote, packet.path.local});
    count_sent(pipeline.counters(), packet.origin, packet.size);
  }
  release(datagrams);
}

void TestWorker::deliver(std::span<Packet> packets) {
  for (const Packet& packet : packets) delivered.emplace_back(packet.data, packet.data + packet.size);
  release(packets);
}

void TestWorker::release(std::span<Packet> packets) {
  for (const Packet& packet : packets) delete[] static_cast<uint8_t*>(packet.buffer);
  buffers_out_.fetch_sub(std::ssize(packets), std::memory_order_relaxed);
}

bool TestWorker::allocate(Packet& packet) {
  fill(packet, {}, wire::kHeaderSize, Settings().max_plaintext_size() + wire::kTagSize);
  return true;
}

Instant TestWorker::now() {
  time.steady += time_per_reading;
  return time;
}

TestTables::TestTables(const Settings& settings, unsigned worker_count)
    : region(Region::create(memory.bytes(), settings, worker_count,
                            {0x243f'6a88'85a3'08d3, 0x1319'8a2e'0370'7344, 0xa409'3822'299f'31d0})),
      tables(region) {}

void TestTables::add_spoke(PeerId peer, const Endpoint& endpoint, Epoch epoch, RateLimit limit) {
  const IpPrefix address = Ipv4Prefix{overlay_address(peer), 32};
  tables.add_link({peer, psk_of(peer), endpoint, {&address, 1}, limit, ++marks_taken * Offset{sizeof(Mark)}},
                  epoch);
  tables.policy().set({kAnywhere, address, Action::kForward, peer});
}

TestNode::TestNode(const Settings& settings, unsigned worker_count)
    : TestTables(settings, worker_count), handoff(worker_count) {
  for (unsigned i = 0; i < worker_count; ++i) workers.emplace_back(region, i, handoff, buffers_out);
}

ReferencePeer TestNode::connect(uint16_t id, RateLimit limit) {
  const ReferencePeer peer(PeerId{id}, region.settings().local_id, region.settings().masked);
  add_spoke(peer.id, peer.endpoint, wire::kEarliestEpoch, limit);
  tables.publish();
  tables.reclaim();
  return peer;
}

void TestNode::settle() {
  for (bool busy = true; busy;) {
    busy = false;
    for (TestWorker& worker : workers) busy |= worker.idle_round();
  }
}

Drops TestNode::drops() const {
  Drops counts;
  for (size_t i = 0; i < kCounterCount; ++i) {
    const std::string_view name = kCounterNames[i];
    const uint64_t count = region.total(static_cast<Counter>(i));
    if (count != 0 && (name.starts_with("drop_") || name.starts_with("udp_rejected_"))) counts[name] = count;
  }
  return counts;
}

}  // namespace axle::test
