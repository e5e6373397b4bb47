"""IPv6 outside the tunnel."""

import errno
import json
import socket
import struct

import pytest
from lab import refusing
from lab.dual_stack import HUB6, LINK_LOCAL_GATEWAY, DualStack
from lab.host import PROGRAMS
from lab.network import HUB, PORT, overlay, two_cores
from lab.traffic import assert_pings, assert_tcp_carries
from lab.waiting import wait_for

NEVER = 3600  # for keepalive_secs
UDP_NO_CHECK6_TX = 101
each_way_in = pytest.mark.parametrize("port", ["socket", "dpdk", "shared"])


@pytest.fixture
def net(lab):
    return DualStack(lab)


def ipv6_count(host, name):
    return int(host.sh(f"grep -w {name} /proc/net/snmp6").split()[1])


def name_hub(node, *addresses):
    node.host.path("/run/hosts").write_text("".join(f"{address} hub.test\n" for address in addresses))
    node.host.sh("echo 'multi on' >/run/host.conf; mount --bind /run/host.conf /etc/host.conf")


def advertise(lab, interface, prefix):
    """A router advertisement with a default route and a /64 for SLAAC."""
    index = lab.router.links()[interface]["ifindex"]
    raw = lab.router.socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6)
    raw.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, 255)
    option = struct.pack("!BBBBIII", 3, 4, 64, 0xC0, 3600, 3600, 0) + socket.inet_pton(socket.AF_INET6, prefix)
    raw.sendto(struct.pack("!BBHBBHII", 134, 0, 0, 64, 0, 1800, 0, 0) + option, ("ff02::1", 0, 0, index))


@pytest.mark.parametrize("port", ["socket", "dpdk", "af_packet", "shared"])
def test_a_hub_relays_between_the_families(lab, net, port):
    hub = net.hub(port, cores=two_cores()).start()
    a, b = lab.join(hub, net.spoke(2), lab.spoke(3, behind_nat=True))
    assert hub.peer(2)["endpoint"] == f"[2001:db8:2::2]:{PORT}"
    assert_pings(a, overlay(3), 1416)
    assert ipv6_count(a, "Ip6FragOKs") == ipv6_count(a, "Ip6ReasmOKs") == 0
    if port == "shared":
        assert ipv6_count(hub.host, "Udp6InDatagrams") == 0
    assert_pings(a, overlay(3), 1417)
    assert ipv6_count(a, "Ip6FragOKs") >= 3 and ipv6_count(a, "Ip6ReasmOKs") >= 3
    assert_tcp_carries(a, b, overlay(3), 1 << 20)
    assert_tcp_carries(b, a, overlay(2), 1 << 20)
    assert ipv6_count(a, "Udp6InCsumErrors") == hub.counter("drop_port_malformed") == 0
    # Fragments that are not the tunnel's stay the host's.
    service = hub.host.socket(socket.AF_INET6)
    service.bind((HUB6, PORT + 1))
    lab.router.socket(socket.AF_INET6).sendto(bytes(4000), (HUB6, PORT + 1))
    assert service.recv(5000) == bytes(4000)


def test_batches_keep_their_offloads(lab, net):
    hub, spoke = net.hub("socket").start(), net.spoke(2, local_tun_mtu=1416)
    lab.pass_batches(hub, spoke)
    a, b = lab.join(hub, spoke, net.spoke(3, local_tun_mtu=1416))
    assert_tcp_carries(b, a, overlay(2))
    assert hub.counter("offload_udp_rx") > 0 and hub.counter("offload_udp_tx") > 0
    assert hub.counter("offload_udp_refused") == 0


@each_way_in
def test_a_routers_packet_too_big_is_heeded(lab, net, port):
    lab.masked = port != "dpdk"
    hub = net.hub(port).start()
    a, b = lab.join(hub, net.spoke(2), lab.spoke(3))
    # The second time it is a fragment that the router quotes.
    for mtu in (1400, 1280):
        lab.router.sh(f"ip route replace 2001:db8:2::2 dev to-spoke2 mtu lock {mtu}")
        b.sh(f"ping -c 2 -i 0.05 -w 20 -s 1380 {overlay(2)}")
    assert ipv6_count(lab.router, "Icmp6OutPktTooBigs") >= 2 and ipv6_count(a, "Ip6ReasmOKs") >= 4
    if port != "socket":
        assert hub.counter("udp_too_big") >= 2


@each_way_in
def test_extension_headers_pass_and_what_cannot_be_answered_does_not(lab, net, port):
    hub = net.hub(port).start()
    a, b = net.peer(2), lab.peer(3)
    lab.call_in(hub, a, b)
    for kind in (socket.IPV6_HOPOPTS, socket.IPV6_DSTOPTS):
        a.udp.setsockopt(socket.IPPROTO_IPV6, kind, bytes([0, 0, 1, 4, 0, 0, 0, 0]))
        a.assert_reaches(b)
    endpoint = hub.peer(2)["endpoint"]

    unchecked, link_local = net.peer(2), net.peer(2, LINK_LOCAL_GATEWAY)
    unchecked.udp.setsockopt(socket.SOL_UDP, UDP_NO_CHECK6_TX, 1)
    for source in (unchecked, link_local):
        source.udp.sendto(a.seal(a.packet(b.address)), (HUB6, PORT))
    hub.await_counter(*(("udp_rejected_malformed", 1) if port == "socket" else ("drop_port_malformed", 2)))
    assert hub.peer(2)["endpoint"] == endpoint
    a.assert_reaches(b)
    assert ipv6_count(lab.router, "Icmp6InErrors") == ipv6_count(lab.router, "Icmp6InDestUnreachs") == 0


@each_way_in
def test_an_ipv6_only_hub_answers_from_the_dialled_address_also_after_a_restart(lab, net, port):
    addresses = ("fd00::1", HUB6, "2001:db8::a01:0")
    hub = net.hub(port, addresses, LINK_LOCAL_GATEWAY, with_ipv4=False, spokes=(2, 3, 4))
    lab.router.sh("ip address add 2001:db8:7::/128 dev lo; ip address add 2001:db8:8::8/128 dev lo")
    far, near, called = net.peer(2, "2001:db8:7::", addresses[2]), net.peer(3), net.peer(4, "2001:db8:8::8")
    hub.config["peers"][2]["endpoint"] = f"[2001:db8:8::8]:{called.udp.getsockname()[1]}"
    lab.call_in(hub.start(), far, near)
    near.assert_reaches(called)
    assert called.last_source[0] in addresses[1:]
    for has_restarted in (False, True):
        if has_restarted:
            hub.restart()
        near.assert_reaches(far)
        far.assert_reaches(near)
        assert (far.last_source[0], near.last_source[0]) == (addresses[2], HUB6)
    assert not hub.status()["warnings"]


def test_the_twin_learns_a_router_and_follows_its_mac(lab, net):
    hub = net.hub("dpdk", with_ipv4=False)
    del hub.config["dataplane"]["ports"][0]["gateway"]
    lab.router.sh("ip address add 2001:db8:7::7/128 dev lo")
    far, near = net.peer(2, "2001:db8:7::7"), net.peer(3)
    lab.call_in(hub.start(), far, near)
    near.send(near.packet(far.address))
    hub.await_counter("send_failed_no_route", 1)

    def gets_through():
        near.send(near.packet(far.address))
        try:
            return far.receive()
        except TimeoutError:
            return False

    far.udp.settimeout(0.1)
    advertise(lab, "br0", "2001:db8::")
    wait_for(gets_through, "the advertised route")
    assert far.last_source[0] == HUB6
    lab.router.sh("echo 1 >/proc/sys/net/ipv6/conf/br0/ndisc_notify; ip link set br0 address 02:00:00:00:00:fd")
    wait_for(gets_through, "the new MAC")


@pytest.mark.parametrize("driver", ["dpdk", "af_packet"])
def test_solicitations_get_through_a_nics_multicast_filter(lab, net, driver):
    """A macvlan filters as a NIC does."""
    host = lab.host("hub")
    lab.router.sh(f"""
        ip link add to-hub master br0 up type veth peer name cable
        ethtool -K to-hub tx off
        ip link set cable up
        ip link add name eth0 link cable netns {host.pid} type macvlan""")
    host.sh("echo 1 >/proc/sys/net/ipv6/conf/eth0/disable_ipv6; ip link set eth0 up")
    net.hub(driver, host=host).start()
    lab.router.sh(f"ping -c 1 -w 20 {HUB6}")


def test_an_interface_with_an_ipv6_address_is_not_taken_for_ipv6(lab, net):
    hub = net.hub("dpdk")
    hub.host.sh("ip address add 2001:db8::5/64 dev eth0 nodad")
    assert "eth0 has the address 2001:db8::5" in hub.refusal()


def test_a_spoke_roams_from_one_family_to_the_other(lab, net, engine):
    hub = net.hub(engine).start()
    spoke = net.spoke(2, f"hub.test:{PORT}", with_ipv4=True, keepalive_secs=NEVER)
    name_hub(spoke, HUB6, HUB)
    a, b = lab.join(hub, spoke, lab.spoke(3))
    assert_pings(a, overlay(3))
    for change, endpoint in (("ip -4 address flush dev eth0", "[2001:db8:2::2]:"),
                             ("ip -6 address flush dev eth0 scope global; ip address add 192.168.2.2/24 dev eth0;"
                              "ip route add default via 192.168.2.1", "198.51.100.1:")):
        a.sh(change)
        wait_for(lambda: hub.peer(2)["endpoint"].startswith(endpoint), f"a keepalive from {endpoint}")
        assert_pings(b, overlay(2), 1436)


def test_a_new_prefix_is_news_and_its_renewal_is_not(lab, net):
    hub, spoke = net.hub("socket").start(), net.spoke(2, keepalive_secs=NEVER)
    spoke.host.sh("echo 0 >/proc/sys/net/ipv6/conf/eth0/accept_dad")
    lab.router.sh("ip route add 2001:db8:9::/64 dev to-spoke2")
    lab.join(hub, spoke)
    advertise(lab, "to-spoke2", "2001:db8:9::")
    spoke.host.sh("ip address delete 2001:db8:2::2/64 dev eth0")
    wait_for(lambda: hub.peer(2)["endpoint"].startswith("[2001:db8:9:"), "a keepalive")

    def is_quiet_through_renewals():
        before = spoke.counter("keepalive_tx")
        for _ in range(5):
            advertise(lab, "to-spoke2", "2001:db8:9::")
            spoke.host.sh(f"ping -c 2 -i 0.1 {HUB6}")
        return spoke.counter("keepalive_tx") == before

    wait_for(is_quiet_through_renewals, "the keepalives to end")


@pytest.mark.parametrize("obstacle", ["disabled", "refused", "taken"])
def test_without_ipv6_a_node_serves_ipv4(lab, obstacle):
    hub, spoke = lab.hub("socket"), lab.spoke(2, endpoint=f"hub.test:{PORT}")
    name_hub(spoke, HUB6, HUB)
    for node in (hub, spoke):
        if obstacle == "disabled":
            node.host.sh("echo 1 | tee /proc/sys/net/ipv6/conf/*/disable_ipv6")
        elif obstacle == "refused":
            node.wrapper = refusing.wrapper((errno.EAFNOSUPPORT, "socket", socket.AF_INET6))
        else:
            other = node.host.socket(socket.AF_INET6)
            other.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
            other.bind(("::", PORT))
    [a], b = lab.join(hub.start(), spoke), lab.peers(hub, 3)[0]
    a.socket().sendto(b"over IPv4", (b.address, 9))
    assert b.receive().endswith(b"over IPv4")
    assert spoke.counter("send_failed_no_route") == 0
    assert ("serves IPv4 alone" in hub.log) == (obstacle == "taken")


def test_the_tools_know_ipv6_endpoints(lab, net):
    hub, spoke = net.hub("socket", metrics_listen="[::]:9586").start(), net.spoke(2)
    a, _ = lab.join(hub, spoke, lab.spoke(3))
    far_end = f"[2001:db8:2::2]:{PORT}"
    assert far_end in hub.cli("status") and far_end in hub.cli("peers")
    assert json.loads(hub.cli("trace --json --peer 2 --count 1"))["from_endpoint"] == far_end
    for family, address in ((socket.AF_INET6, HUB6), (socket.AF_INET, HUB)):
        scraper = lab.router.socket(family, socket.SOCK_STREAM)
        scraper.connect((address, 9586))
        scraper.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        assert b"200 OK" in scraper.recv(100)

    for node, source in ((hub, far_end), (spoke, f"[::]:{PORT}")):
        node.cli(f"capture --outer --peer {2 if node is hub else 1} --count 1 /run/own.pcapng")
        assert json.loads(node.cli(f"decode --json --config {node.config_file} /run/own.pcapng"))["source"] == source
    assert hub.host.sh("tshark -r /run/own.pcapng -o udp.check_checksum:TRUE -T fields -e udp.checksum.status") == "1\n"

    cable = lab.router.socket(socket.AF_PACKET, socket.SOCK_RAW)
    cable.bind(("to-spoke2", 0x86DD))
    a.socket().sendto(bytes(1408), (overlay(3), 9))
    fragments = []
    while len(fragments) < 2:
        frame = cable.recv(2000)
        fragments += [frame] * (frame[20] == socket.IPPROTO_FRAGMENT)
    hub.host.path("/run/wire.pcap").write_bytes(
        struct.pack("IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) +
        b"".join(struct.pack("IIII", 0, 0, len(frame), len(frame)) + frame for frame in reversed(fragments)))
    decoded = json.loads(hub.cli(f"decode --json --config {hub.config_file} /run/wire.pcap"))
    assert (decoded["source"], decoded["inner"]["size"]) == (far_end, 1436)


def test_mtu_probe_and_doctor_allow_for_the_larger_header(lab, net):
    hub, spoke = net.hub("socket").start(), net.spoke(2)
    lab.join(hub, spoke)
    report = spoke.try_cli("doctor").stdout
    assert "set local_tun_mtu to 1416" in report and "0 error(s)" in report
    spoke.host.sh("""nft 'add table ip6 wall; add chain ip6 wall in { type filter hook input priority 0; }'
                     nft add rule ip6 wall in udp dport 18020 drop""")
    assert "nft insert rule ip6 wall in udp dport 18020 accept" in spoke.try_cli("doctor").stdout

    log = lab.folder / "probe.log"
    hub.host.spawn(f"{PROGRAMS}/axle", "mtu-probe", "--listen", 18029, "--seconds", 60, log=log)
    wait_for(lambda: "answering" in log.read_text(), "the far end")
    lab.router.sh("ip link set to-spoke2 mtu 1400")
    found = json.loads(spoke.cli(f"mtu-probe --json [{HUB6}]:18029"))
    assert (found["path_mtu"], found["local_tun_mtu"]) == (1400, 1316)


@pytest.mark.parametrize("typed", [HUB6, f"[{HUB6}]", f"[{HUB6}]:{PORT}"])
def test_init_takes_an_ipv6_endpoint_and_sets_the_mtu(lab, typed):
    lab.router.sh(f"""cd /run; {lab.build}/axle init --endpoint '{typed}' --spokes a
                      {lab.build}/axle peer add b --config hub.json >b.json""")
    for name in ("hub", "spoke-a", "b"):
        assert f'"[{HUB6}]:{PORT}"' in lab.router.path(f"/run/{name}.json").read_text()
        assert "mtu=1416" in lab.router.sh(f"{lab.build}/axled --check --config /run/{name}.json 2>&1")
