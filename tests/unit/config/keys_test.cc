// Each key's default, meaning and errors.
#include "core/capacity.h"
#include "core/crypto/cipher.h"
#include "unit/config/samples.h"

namespace axle::samples {
namespace {

const std::string kTunAddress = R"("local_tun_ip": "10.0.0.1/24")";
const std::string kPort = R"({"device": "eth1", "address": "192.0.2.1/24"})";

std::string dpdk(std::string_view ports, std::string_view more = "") {
  return node(fmt::format(R"("dataplane": {{"engine": "dpdk", "ports": [{}], {}}})", ports, more));
}

std::string on_device(std::string_view device) {
  return dpdk(fmt::format(R"({{"device": "{}", "address": "192.0.2.1/24"}})", device));
}

std::string on_port(std::string_view address, std::string_view more = "") {
  return dpdk(fmt::format(R"({{"device": "eth1", "address": {}, {}}})", address, more));
}

std::string with_endpoint(std::string_view endpoint) {
  return node_with_peer(fmt::format(R"("endpoint": "{}")", endpoint));
}

std::string with_psk(std::string_view key) {
  return node("", fmt::format(R"({{"id": 2, "psk": "{}"}})", key));
}

std::string repeated(const std::string& item, size_t count) {
  std::string items;
  while (count-- > 0) items += item + ",";
  return items;
}

TEST(ConfigKeys, Defaults) {
  const Config config = parse(node(""));
  EXPECT_EQ(config.role, Role::kManual);
  EXPECT_EQ(config.mtu, 1436);
  EXPECT_THAT(config.listen_ports, ElementsAre(18020, 18023, 18026));
  EXPECT_EQ(to_string(config.virtual_subnets.at(0)), "10.0.0.0/24");
  EXPECT_TRUE(config.tun_addresses.empty());
  EXPECT_EQ(config.keepalive_secs, 0);
  EXPECT_TRUE(config.masked);
  EXPECT_EQ(config.replay_window, 1024);
  EXPECT_EQ(config.crypto, "auto");
  EXPECT_EQ(config.dataplane.engine, EngineKind::kSocket);
  const PeerConfig& first = config.peers.at(0);
  EXPECT_FALSE(first.endpoint.is_set() || first.named_endpoint);
  EXPECT_THAT(first.allowed_sources, ElementsAre(IpPrefix()));
  EXPECT_EQ(first.name, "");

  const Config as_spoke = parse(spoke(kTunAddress));
  EXPECT_THAT(as_spoke.listen_ports, ElementsAre(18020));
  EXPECT_EQ(as_spoke.keepalive_secs, 20);

  const DataplaneConfig dataplane = parse(dpdk(kPort)).dataplane;
  EXPECT_THAT(dataplane.cores, IsEmpty());
  EXPECT_FALSE(dataplane.poll_when_idle);
  EXPECT_TRUE(dataplane.ports.at(0).gateways.empty());
  EXPECT_EQ(dataplane.ports.at(0).vlan, 0);
}

TEST(ConfigKeys, TakesGivenValues) {
  const Config config = parse(spoke(R"("local_tun_mtu": 9000, "listen_port": 7, "keepalive_secs": 0,
      "virtual_subnet": "10.1.2.3/16", "obfuscate": false, "replay_window": 8192, "psk": "",)" +
                                        kTunAddress,
                                    R"("name": " Zürich ", "allowed_src": ["10.1.0.0/16", "10.2.0.0/16"])"));
  EXPECT_EQ(config.local_id, PeerId{1});
  EXPECT_EQ(config.mtu, 9000);
  EXPECT_THAT(config.listen_ports, ElementsAre(7));
  EXPECT_EQ(config.keepalive_secs, 0);
  EXPECT_EQ(to_string(config.virtual_subnets.at(0)), "10.1.2.3/16");
  EXPECT_THAT(config.tun_addresses, ElementsAre(IpPrefix::parse("10.0.0.1/24")));
  EXPECT_FALSE(config.masked);
  EXPECT_EQ(config.replay_window, 8192);
  const PeerConfig& first = config.peers.at(0);
  EXPECT_EQ(first.id, PeerId{2});
  EXPECT_EQ(first.name, " Zürich ");
  EXPECT_EQ(to_string(first.endpoint), "203.0.113.1:18020");
  EXPECT_EQ(first.allowed_sources.size(), 2);
  Key expected{0xc0, 0xff, 0xee};
  expected.back() = 2;
  EXPECT_EQ(first.psk.bytes, expected);

  for (const auto choice : cipher_choices()) {
    EXPECT_EQ(parse(node(fmt::format(R"("crypto": "{}")", choice))).crypto, choice);
  }
}

TEST(ConfigKeys, TakesWhatSubnetraTakes) {
  for (const auto* mtu : {"1400.0", "1.4e3", "0.014e5", R"("1400")", R"("+01_400")"}) {
    EXPECT_EQ(parse(node(fmt::format(R"("local_tun_mtu": {})", mtu))).mtu, 1400) << mtu;
  }
  const Config config = parse(node(R"("listen_ports": null, "keepalive_secs": null, "local_tun_ip": "",
      "virtual_subnet": "0010.000.+1.0/024", "note": 1, "note": 2)"));
  EXPECT_EQ(config.listen_ports.size(), 3);
  EXPECT_TRUE(config.tun_addresses.empty());
  EXPECT_EQ(to_string(config.virtual_subnets.at(0)), "10.0.1.0/24");
  EXPECT_THAT(parse(node(R"("listen_port": 0, "listen_ports": [8, 9])")).listen_ports, ElementsAre(8, 9));
}

TEST(ConfigKeys, EndpointsMayBeNamedOrShared) {
  const PeerConfig named = parse(with_endpoint("hub-1.example.:443")).peers.at(0);
  const NamedEndpoint endpoint = named.named_endpoint.value_or(NamedEndpoint{});
  EXPECT_FALSE(named.endpoint.is_set());
  EXPECT_EQ(endpoint.host, "hub-1.example.");
  EXPECT_EQ(endpoint.port, 443);
  const std::string shared = R"("endpoint": "192.0.2.1:9")";
  EXPECT_EQ(error_of(node("", peer(2, shared) + "," + peer(3, shared))), "accepted");
}

TEST(ConfigKeys, ReadsTheDataplane) {
  const DataplaneConfig dataplane =
      parse(dpdk(R"({"device": "eth1", "address": ["192.0.2.1/24", "198.51.100.0/31"], "vlan": 4094,
                     "gateway": "198.51.100.1"})",
                 R"("cores": [1023, 0], "idle": "poll")"))
          .dataplane;
  EXPECT_EQ(dataplane.engine, EngineKind::kDpdk);
  EXPECT_THAT(dataplane.cores, ElementsAre(1023, 0));
  EXPECT_TRUE(dataplane.poll_when_idle);
  EXPECT_EQ(dataplane.ports.at(0).addresses.size(), 2);
  EXPECT_EQ(dataplane.ports.at(0).gateways, std::vector{*IpAddress::parse("198.51.100.1")});
  EXPECT_EQ(dataplane.ports.at(0).vlan, 4094);
}

TEST(ConfigKeys, OuterIpv6AddressesKeepTheirZeros) {
  EXPECT_EQ(to_string(parse(with_endpoint("[2001:0DB8::a01:0]:18020")).peers.at(0).endpoint),
            "[2001:db8::a01:0]:18020");
  const Config config =
      parse(node(R"("metrics_listen": "[fd00::a01]:9586", "public_endpoint": "[fd00::b02]:1")"));
  EXPECT_EQ(to_string(config.metrics_listen), "[fd00::a01]:9586");
  EXPECT_EQ(to_string(config.public_endpoint.value()), "[fd00::b02]:1");
  const PortConfig port =
      parse(
          dpdk(
              R"({"device": "eth1", "address": ["192.0.2.1/24", "fd00::a01/64"], "gateway": ["fe80::c03", "192.0.2.9"]})"))
          .dataplane.ports.at(0);
  EXPECT_EQ(to_string(port.addresses.at(1)), "fd00::a01/64");
  EXPECT_THAT(port.gateways, ElementsAre(*IpAddress::parse("fe80::c03"), *IpAddress::parse("192.0.2.9")));
}

std::string on_pci_port(std::string_view members) {
  return dpdk(fmt::format(R"({{"device": "3b:00.0", "address": "192.0.2.1/24", {}}})", members));
}

TEST(ConfigKeys, ReadsTheSettingsOfAPciPort) {
  const PortConfig port = parse(on_pci_port(R"("mtu": 9600, "queues": 64)")).dataplane.ports.at(0);
  EXPECT_EQ(port.mtu, 9600);
  EXPECT_EQ(port.queues, 64);
}

TEST(ConfigKeys, ClassifiesDevices) {
  const struct {
    const char* given;
    const char* normal;
    DeviceKind kind;
  } cases[] = {
      {"0000:3b:00.0", "0000:3b:00.0", DeviceKind::kPci},
      {"3B:1F.7,Key=A:b", "0000:3b:1f.7,Key=A:b", DeviceKind::kPci},
      {"10000:01:00.1", "10000:01:00.1", DeviceKind::kPci},
      {"net_memif0,role=server", "net_memif0,role=server", DeviceKind::kVirtual},
      {" eth0.100 ", "eth0.100", DeviceKind::kKernelInterface},
      {"bad", "bad", DeviceKind::kKernelInterface},
      {"fifteen-letters", "fifteen-letters", DeviceKind::kKernelInterface},
  };
  for (const auto& [given, normal, kind] : cases) {
    const PortConfig port = parse(on_device(given)).dataplane.ports.at(0);
    EXPECT_EQ(port.device, normal);
    EXPECT_EQ(port.kind, kind) << given;
  }
}

struct Refusal {
  const char* name;
  const char* key;
  std::string text;
};

void expect_refusals(std::initializer_list<Refusal> refusals) {
  for (const auto& [name, key, text] : refusals) {
    EXPECT_THAT(error_of(text), AllOf(StartsWith("test.json:1:"), HasSubstr(fmt::format(": {}: ", key)),
                                      EndsWith(fmt::format(" ({})", name)), Not(HasSubstr("c0ffee"))))
        << text.substr(0, 300);
  }
}

TEST(ConfigErrors, AtTheTopLevel) {
  expect_refusals({
      {"InvalidPsk", "psk", node(fmt::format(R"("psk": "{}")", psk(9)))},
      {"InvalidRole", "role", node(R"("role": "relay")")},
      {"InvalidNegotiationVersion", "negotiation_version", node(R"("negotiation_version": 256)")},
      {"MtuOutOfRange", "local_tun_mtu", node(R"("local_tun_mtu": 67)")},
      {"MtuOutOfRange", "local_tun_mtu", node(R"("local_tun_mtu": 9001)")},
      {"MtuOutOfRange", "local_tun_mtu", node(R"("local_tun_mtu": 1400.5)")},
      {"MtuOutOfRange", "local_tun_mtu", node(R"("local_tun_mtu": "nan")")},
      {"KeepaliveOutOfRange", "keepalive_secs", node(R"("keepalive_secs": -1)")},
      {"KeepaliveOutOfRange", "keepalive_secs", node(R"("keepalive_secs": 4294967296)")},
      {"ReplayWindowOutOfRange", "replay_window", node(R"("replay_window": 63)")},
      {"ReplayWindowOutOfRange", "replay_window", node(R"("replay_window": 8193)")},
      {"InvalidCrypto", "crypto", node(R"("crypto": "aes")")},
      {"UnexpectedToken", "obfuscate", node(R"("obfuscate": "false")")},
      {"UnexpectedToken", "listen_ports", node(R"("listen_ports": 5)")},
      {"UnexpectedToken", "listen_ports[0]", node(R"("listen_ports": [null])")},
      {"DuplicateField", "local_id", node(R"("local_\u0069d": 1)")},
      {"InvalidCidr", "virtual_subnet", node(R"("virtual_subnet": "10.0.0.0/33")")},
      {"InvalidCidr", "local_tun_ip", node(R"("local_tun_ip": "10.0.0.1")")},
      {"InvalidCidr", "remote_routes[1]", node(R"("remote_routes": ["10.0.0.0/8", "10.0.0/8"])")},
      {"NoListenPort", "listen_ports", node(R"("listen_ports": [])")},
      {"TooManyListenPorts", "listen_ports", node(R"("listen_ports": [1, 2, 3, 4, 5, 6, 7, 8, 9])")},
      {"DuplicateListenPort", "listen_ports[1]", node(R"("listen_ports": [5, 5])")},
      {"InvalidListenPort", "listen_ports[0]", node(R"("listen_ports": [65536])")},
      {"InvalidListenPort", "listen_port", node(R"("listen_port": 0)")},
      {"MissingLocalId", "local_id", "{}"},
      {"MissingLocalId", "local_id", R"({"local_id": 0})"},
      {"PeerIdOutOfRange", "local_id", R"({"local_id": 65536})"},
      {"SpokeMissingLocal", "local_routes", spoke("")},
      {"SpokeLocalRouteTooBroad", "local_routes[1]", spoke(R"("local_routes": ["10.0.0.0/8", "1.2.3.4/0"])")},
  });
}

TEST(ConfigErrors, InPeers) {
  expect_refusals({
      {"InvalidPsk", "peers", node("", "")},
      {"TooManyPeers", "peers", node("", repeated("{}", kMaxPeers + 1))},
      {"UnexpectedToken", "peers[0]", node("", "2")},
      {"InvalidPsk", "peers[0].psk", node("", R"({"id": 2})")},
      {"InvalidPsk", "peers[0].psk", with_psk(psk(2).substr(0, 63))},
      {"InvalidPsk", "peers[0].psk", with_psk(psk(2).substr(0, 62) + "gg")},
      {"InvalidPsk", "peers[0].psk", with_psk(std::string(64, '0'))},
      {"DuplicatePsk", "peers[2].psk", node("", peer(2) + "," + peer(3) + "," + peer(2))},
      {"DuplicateId", "peers[1].id",
       node("", fmt::format(R"({}, {{"id": 2, "psk": "{}"}})", peer(2), psk(3)))},
      {"ReservedPeerId", "peers[0].id", node("", peer(0))},
      {"ReservedPeerId", "peers[0].id", node("", fmt::format(R"({{"psk": "{}"}})", psk(2)))},
      {"SelfReference", "peers[0].id", node("", peer(1))},
      {"PeerIdOutOfRange", "peers[0].id", node("", peer(65536))},
      {"InvalidPeerName", "peers[0].name", node_with_peer(R"("name": "a\nb")")},
      {"InvalidPeerName", "peers[0].name", node_with_peer(R"("name": "a\u009bb")")},
      {"InvalidPeerName", "peers[0].name", node_with_peer(R"("name": "üüüüüüüüüüüüüüüüx")")},
      {"InvalidCidr", "peers[0].allowed_src", node_with_peer(R"("allowed_src": [])")},
      {"HubPeerNeedsAllowedSrc", "peers[0].allowed_src", node(R"("role": "hub")")},
      {"HubPeerNeedsAllowedSrc", "peers[1].allowed_src", hub(R"("10.0.0.2/32")", R"("0.0.0.0/0")")},
      {"HubAllowedSrcOverlap", "peers[1].allowed_src", hub(R"("10.0.0.2/24")", R"("10.0.0.3/24")")},
      {"HubAllowedSrcOverlap", "peers[0].allowed_src[1]",
       hub(R"(["11.0.0.0/8", "10.9.0.0/16"])", R"(["10.0.0.0/8", "10.1.0.0/16"])")},
      {"SpokeNeedsOneHub", "peers", node(R"("role": "spoke")", peer(2) + "," + peer(3))},
      {"InvalidEndpoint", "peers[0].endpoint", node(R"("role": "spoke")")},
  });
  for (const auto* endpoint : {"192.0.2.1",
                               "192.0.2.1:0",
                               "192.0.2.256:9",
                               "192.0.2:9",
                               ":9",
                               "a..b:9",
                               "-a:9",
                               "a b:9",
                               "host:65536",
                               "2001:db8::1:9",
                               "[2001:db8::1]",
                               "[2001:db8::1]:0",
                               "[fe80::1]:9",
                               "[fe80::1%eth0]:9",
                               "[ff02::1]:9",
                               "[::]:9",
                               "[192.0.2.1]:9",
                               "[::ffff:192.0.2.1]:9",
                               "[host]:9",
                               "udp://host:9"}) {
    expect_refusals({{"InvalidEndpoint", "peers[0].endpoint", with_endpoint(endpoint)}});
  }
}

TEST(ConfigErrors, InTheDataplane) {
  const std::string address = R"("192.0.2.1/24")";
  expect_refusals({
      {"InvalidEngine", "dataplane.engine", node(R"("dataplane": {"engine": "xdp"})")},
      {"InvalidFallbackPort", "peers[0].fallback_ports", node_with_peer(R"("fallback_ports": [1])")},
      {"InvalidFallbackPort", "peers[0].fallback_ports[0]",
       node_with_peer(R"("endpoint": "h:1", "fallback_ports": [0])")},
      {"InvalidFallbackPort", "peers[0].fallback_ports[8]",
       node_with_peer(R"("endpoint": "h:1", "fallback_ports": [1, 2, 3, 4, 5, 6, 7, 8, 9])")},
      {"NeedsDpdkEngine", "dataplane.ports", node(R"("dataplane": {"ports": []})")},
      {"NeedsDpdkEngine", "dataplane.idle", node(R"("dataplane": {"idle": "sleep"})")},
      {"InvalidIdle", "dataplane.idle", dpdk(kPort, R"("idle": "spin")")},
      {"CoreOutOfRange", "dataplane.cores[0]", dpdk(kPort, R"("cores": [1024])")},
      {"TooManyCores", "dataplane.cores",
       dpdk(kPort, R"("cores": [)" + repeated("1", kMaxWorkers + 1) + "]")},
      {"NoPort", "dataplane.ports", dpdk("")},
      {"TooManyPorts", "dataplane.ports", dpdk(repeated(kPort, kMaxPorts + 1))},
      {"InvalidDevice", "dataplane.ports[0].device", dpdk("{}")},
      {"InvalidDevice", "dataplane.ports[0].device", on_device("net_" + std::string(kMaxDeviceLength, 'x'))},
      {"DuplicateDevice", "dataplane.ports[1].device",
       dpdk(R"({"device": "3b:00.0,a=1", "address": "192.0.2.1/24"}, {"device": "0000:3B:00.0"})")},
      {"MissingPortAddress", "dataplane.ports[0].address", dpdk(R"({"device": "net_memif0"})")},
      {"MissingPortAddress", "dataplane.ports[0].address", dpdk(R"({"device": "3b:00.0"})")},
      {"MissingPortAddress", "dataplane.ports[0].gateway",
       dpdk(R"({"device": "eth1", "gateway": "192.0.2.9"})")},
      {"MissingPortAddress", "dataplane.ports[0].vlan", dpdk(R"({"device": "eth1", "vlan": 7})")},
      {"MissingPortAddress", "dataplane.ports[0].address", on_port("[]")},
      {"TooManyPortAddresses", "dataplane.ports[0].address",
       on_port("[" + repeated(address, kMaxPortAddresses + 1) + "]")},
      {"DuplicatePortAddress", "dataplane.ports[1].address",
       dpdk(kPort + R"(, {"device": "eth2", "address": "192.0.2.1/25"})")},
      {"VlanOutOfRange", "dataplane.ports[0].vlan", on_port(address, R"("vlan": 0)")},
      {"VlanOutOfRange", "dataplane.ports[0].vlan", on_port(address, R"("vlan": 4095)")},
      {"NeedsPciDevice", "dataplane.ports[0].mtu", on_port(address, R"("mtu": 9000)")},
      {"NeedsPciDevice", "dataplane.ports[0].queues", on_port(address, R"("queues": 2)")},
      {"PortMtuOutOfRange", "dataplane.ports[0].mtu", on_pci_port(R"("mtu": 575)")},
      {"PortMtuOutOfRange", "dataplane.ports[0].mtu", on_pci_port(R"("mtu": 9601)")},
      {"QueuesOutOfRange", "dataplane.ports[0].queues", on_pci_port(R"("queues": 0)")},
      {"QueuesOutOfRange", "dataplane.ports[0].queues", on_pci_port(R"("queues": 65)")},
  });
  for (const auto* device : {"", "..", "a/b", "eth0:1", "eth0,x=1", "3b:20.0", "3b:00.8", "3b:00",
                             "sixteen--letters", R"(net_a\n1)"}) {
    expect_refusals({{"InvalidDevice", "dataplane.ports[0].device", on_device(device)}});
  }
  for (const auto* bad : {"192.0.2.0/24", "192.0.2.255/24", "192.0.2.1/0", "0.0.0.1/8", "127.0.0.1/8",
                          "224.0.0.1/24", "2001:db8::1/0", "::1/128", "fe80::1/64", "ff02::1/64"}) {
    expect_refusals(
        {{"InvalidPortAddress", "dataplane.ports[0].address", on_port(fmt::format("\"{}\"", bad))}});
  }
  for (const auto* gateway : {"192.0.2.1", "192.0.3.9", "192.0.2.255", "192.0.2.9/24", "fe80::1"}) {
    expect_refusals({{"InvalidGateway", "dataplane.ports[0].gateway",
                      on_port(address, fmt::format(R"("gateway": "{}")", gateway))}});
  }
  const std::string both = R"(["192.0.2.1/24", "2001:db8::1/64"])";
  expect_refusals({
      {"InvalidGateway", "dataplane.ports[0].gateway", on_port(both, R"("gateway": "2001:db8:1::1")")},
      {"InvalidGateway", "dataplane.ports[0].gateway", on_port(both, R"("gateway": "2001:db8::1")")},
      {"InvalidGateway", "dataplane.ports[0].gateway[1]",
       on_port(both, R"("gateway": ["fe80::1", "2001:db8::2"])")},
      {"PortMtuOutOfRange", "dataplane.ports[0].mtu",
       dpdk(R"({"device": "3b:00.0", "address": "2001:db8::1/64", "mtu": 1279})")},
  });
}

TEST(ConfigErrors, HideAMisplacedKey) {
  for (const std::string& secret : {psk(9), psk(9).substr(0, 20)}) {
    for (const auto* key :
         {"role", "local_tun_mtu", "listen_port", "virtual_subnet", "crypto", "obfuscate"}) {
      EXPECT_THAT(error_of(node(fmt::format(R"("{}": "{}")", key, secret))),
                  AllOf(HasSubstr(key), Not(HasSubstr("c0ffee"))));
    }
    EXPECT_THAT(warnings_of(node(fmt::format(R"("{}": 1)", secret))), ElementsAre(Not(HasSubstr("c0ffee"))));
  }
  expect_refusals({
      {"InvalidEndpoint", "peers[0].endpoint", with_endpoint(psk(9) + ":9")},
      {"InvalidPeerName", "peers[0].name", node_with_peer(fmt::format(R"("name": "{}")", psk(9)))},
      {"InvalidDevice", "dataplane.ports[0].device", on_device(psk(9))},
  });
}

TEST(ConfigErrors, PointAtAMisspelling) {
  EXPECT_THAT(error_of(node("", R"({"id": 2, "pks": ""})")), HasSubstr(R"(is "pks" a misspelling)"));
  EXPECT_THAT(error_of(node("", R"({"id": 2, "name": ""})")), Not(HasSubstr("misspelling")));
}

TEST(ConfigWarnings, NameThePlaceAndTheCause) {
  const std::pair<std::string, const char*> cases[] = {
      {node(R"("Obfuscated": false)"),
       R"(Obfuscated: this unknown key is ignored; the nearest known one is "obfuscate".)"},
      {node_with_peer(R"("allowed_ips": 1)"),
       R"(peers[0].allowed_ips: this unknown key is ignored; the nearest known one is "allowed_src".)"},
      {dpdk(kPort, R"("core": [1])"), R"("cores")"},
      {on_port(R"("192.0.2.1/24")", R"("vlan_id": 1)"), R"("vlan")"},
      {node(R"("\u001b[2J": 1)"), R"(\x1b[2J)"},
      {dpdk(kPort, R"("cores": [1, 1, 1])"), "dataplane.cores[1]: core 1 is listed more than once"},
      {node(R"("listen_port": 1, "listen_ports": [2])"), "listen_port: this is ignored"},
      {node(R"("negotiation_version": 2)"), "negotiation_version: this is ignored"},
      {node(R"("remote_routes": ["10.0.0.0/8"])"), "remote_routes: this is ignored"},
      {node("", peer(2, R"("note": 1)") + "," + peer(3, R"("note": 1)")), "peers[0].note"},
  };
  for (const auto& [text, expected] : cases) {
    EXPECT_THAT(warnings_of(text), ElementsAre(AllOf(StartsWith("test.json:1:"), HasSubstr(expected))));
  }
}

TEST(ConfigWarnings, AreBounded) {
  std::string members;
  for (int i = 0; i < 100; ++i) members += fmt::format(R"("key{}": 1,)", i);
  const auto warnings = warnings_of(node(members));
  ASSERT_EQ(warnings.size(), 21);
  EXPECT_EQ(warnings.back(), "test.json: further warnings are left out.");
}

}  // namespace
}  // namespace axle::samples
