// Runs Subnetra's published protocol-vectors.json through the key schedule and the pipeline.
#include <simdjson.h>
#include <sodium.h>

#include <cstdio>

#include "os/log.h"
#include "support/test_node.h"

namespace axle::test {
namespace {

using Json = simdjson::dom::element;

Data from_hex(Json text) {
  const std::string_view hex = text;
  Data bytes(hex.size() / 2 + 1);
  size_t size = 0;
  sodium_hex2bin(bytes.data(), bytes.size(), hex.data(), hex.size(), nullptr, &size, nullptr);
  bytes.resize(size);
  return bytes;
}

struct VectorLink {
  explicit VectorLink(Json link)
      : psk(load<Key>(from_hex(link["psk"]).data())),
        sender(static_cast<PeerId>(uint64_t(link["from_id"]))),
        receiver(static_cast<PeerId>(uint64_t(link["to_id"]))) {}

  Key psk;
  PeerId sender;
  PeerId receiver;
};

const Endpoint kSomewhere{IpAddress(Ipv4Address{0xc000'0201}), 1};

Settings settings_of(PeerId id, bool masked) {
  Settings settings = hub_settings(masked);
  settings.local_id = id;
  return settings;
}

// Some vectors' texts are not IP packets, so they enter at the last stage, as from another worker.
bool sends(Json input, const Data& expected, bool masked) {
  const VectorLink link(input);
  TestNode node(settings_of(link.sender, masked), 2);
  node.tables.add_link({link.receiver, link.psk, kSomewhere, {}}, input["epoch"]);
  node.tables.publish();
  node.published_session(link.receiver).send.last_sequence = uint64_t(input["seq"]) - 1;

  Packet packet{};
  node.workers[1].fill(packet, from_hex(input["plaintext"]), wire::kHeaderSize, wire::kTagSize);
  packet.peer = link.receiver;
  node.handoff.ring(Handoff::Stage::kSeal, 1, 0).push(packet);
  node.settle();
  return node.workers[0].sent.size() == 1 && node.workers[0].sent[0].bytes == expected;
}

bool derives(Json vector) {
  const VectorLink link(vector["input"]);
  const LinkKey key = derive_link_key(link.psk, link.sender, link.receiver);
  return std::ranges::equal(key.bytes, from_hex(vector["output"]["link_key"])) &&
         std::ranges::equal(derive_session_key(key, vector["input"]["epoch"]),
                            from_hex(vector["output"]["session_key"]));
}

bool receives(Json scenario) {
  const VectorLink link(scenario["link"]);
  TestNode node(settings_of(link.receiver, false));
  node.tables.add_link({link.sender, link.psk, {}, std::array{IpPrefix()}}, wire::kEarliestEpoch);
  node.tables.policy().set({kAnywhere, kAnywhere, Action::kForward, kLocalTarget});
  node.tables.publish();
  Session& session = node.published_session(link.sender);
  session.receive.epoch = scenario["init_epoch"];
  session.receive.key = derive_session_key(session.receive_link, session.receive.epoch);

  for (const Json step : scenario["steps"].get_array()) {
    const uint64_t keepalives = node.region.total(Counter::kKeepaliveRx);
    node.workers[0].receive({from_hex(step["datagram"]), kSomewhere});
    std::vector<Data> accepted = std::exchange(node.workers[0].delivered, {});
    if (node.region.total(Counter::kKeepaliveRx) != keepalives) accepted.emplace_back();

    std::vector<Data> expected;
    if (std::string_view(step["expect"]) == "accept") expected.push_back(from_hex(step["plaintext"]));
    if (accepted != expected || session.receive.epoch != uint64_t(step["epoch_after"])) return false;
  }
  return true;
}

int run(const char* path) {
  simdjson::dom::parser parser;
  const Json suites = parser.load(path);
  int passed = 0;
  int failed = 0;
  const auto report = [&](std::string_view what, Json vector, bool ok) {
    ++(ok ? passed : failed);
    if (!ok) fmt::print("FAILED: {} {}\n", what, std::string_view(vector["name"]));
  };

  size_t index = 0;
  for (const Json vector : suites["vectors"].get_array()) {
    const Json masked = suites["obfuscated_vectors"].at(index++);
    report("keys", vector, derives(vector));
    report("plain", vector, sends(vector["input"], from_hex(vector["output"]["datagram"]), false));
    report("masked", vector, sends(vector["input"], from_hex(masked["datagram"]), true));
  }
  for (const Json scenario : suites["receiver_cases"].get_array())
    report("receiver", scenario, receives(scenario));
  fmt::print("vectors: {} passed, {} failed\n", passed, failed);
  return passed > 0 && failed == 0 ? 0 : 1;
}

}  // namespace
}  // namespace axle::test

int main(int argc, char** argv) {
  return axle::run_reporting_errors([=] {
    if (argc != 2) throw axle::Error("usage: vector-check protocol-vectors.json");
    return axle::test::run(argv[1]);
  });
}
