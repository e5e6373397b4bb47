"""Ports, frames and fragments."""

import os
from dataclasses import replace

import pytest
from lab.frames import Station
from lab.network import GATEWAY, HUB, PORT, overlay, two_cores
from lab.packets import DONT_FRAGMENT, ECHO_REPLY, OFFSET, UNREACHABLE
from lab.traffic import assert_connected, assert_pings, assert_tcp_carries
from lab.waiting import wait_for

DRIVERS = {"dpdk": "net_af_xdp", "af_packet": "net_af_packet"}
either_driver = pytest.mark.parametrize("driver", DRIVERS)


def port_of(hub):
    [port] = hub.status()["engine"]["ports"]
    return port


@either_driver
def test_the_twin_is_the_hubs_interface_to_the_underlay(lab, driver):
    hub = lab.hub(driver).start()
    port, twin = port_of(hub), hub.host.links()["axle0p0"]
    expected = {"driver": DRIVERS[driver], "twin": "axle0p0", "mac": twin["address"], "mtu": 1500, "queues": 1}
    assert expected.items() <= port.items()
    assert f"default via {GATEWAY} dev axle0p0" in hub.host.sh("ip route")
    assert_connected(lab.router, GATEWAY, hub.host, HUB, mtu=1500)
    assert_tcp_carries(lab.host_behind_nat("visitor", 7), hub.host, HUB)
    assert_pings(hub.host, "198.51.100.1")
    # Fragments that are not the tunnel's belong to the kernel. AF_PACKET gets them joined, up to a buffer's size.
    lab.router.sh(f"ping -c 1 -w 20 -s {4000 if driver == 'dpdk' else 1800} {HUB}")
    if driver == "af_packet":
        lab.router.run("ping", "-c", 1, "-W", 0.1, "-s", 4000, HUB)
        hub.await_counter("drop_port_malformed", 1)


@either_driver
def test_the_hub_answers_arp_and_ping_once_and_tunnel_traffic_never(lab, driver):
    hub = lab.hub(driver).start()
    [b], a = lab.peers(hub, 3), lab.peer(2)
    station = Station(lab)
    for _ in range(4):
        station.ask_for_hub()
        packet = a.packet(b.address)
        station.send(station.datagram(os.urandom(100)))
        station.send(station.datagram(a.seal(packet)))
        assert b.receive() == packet
        station.ping()
    assert [mac.hex(":") for mac in station.arp_replies] == [port_of(hub)["mac"]] * 5
    assert len(station.icmp(ECHO_REPLY)) == len(station.packets) == 4

    station.send(station.datagram(b"no tunnel listens here", port=PORT + 1))
    station.ping()
    assert len(station.icmp(UNREACHABLE)) == 1


def test_padding_and_ip_options_are_no_part_of_the_datagram(lab, any_port):
    hub = lab.hub(any_port).start()
    [b], a = lab.peers(hub, 3), lab.peer(2)
    station = Station(lab)
    for options, padding in ((b"", b"\xaa" * 18), (b"\1\1\1\0", b""), (b"\1" * 40, b"\xaa" * 3)):
        packet = a.packet(b.address, 21)
        station.send(station.datagram(a.seal(packet), options=options), padding=padding)
        assert b.receive() == packet


@either_driver
def test_a_vlan_port_tags_its_frames_and_ignores_other_vlans(lab, driver):
    hub = lab.hub(driver, port={"vlan": 42}).start()
    station = Station(lab, vlan=42)
    station.ping()
    a, b = lab.peer(2), lab.peer(3)
    station.send(station.datagram(b.seal(b"")))
    hub.await_peers(3)
    foreign = hub.counter("drop_port_foreign")
    for vlan in (43, 0):
        station.send(station.datagram(a.seal(a.packet(b.address))), vlan=vlan)
    for size in (20, 1436, 1452):
        packet = a.packet(b.address, size)
        for fragment in station.datagram(a.seal(packet), ident=size).split(1480):
            station.send(fragment)
        assert b.open(station.receive()) == packet
    assert station.vlans_seen == {42}
    assert hub.counter("drop_port_foreign") >= foreign + 2


def test_fragments_are_reassembled_in_any_order(lab, any_port):
    hub = lab.hub(any_port).start()
    [b], a = lab.peers(hub, 3), lab.peer(2)
    station = Station(lab)
    for ident, order in enumerate(((0, 1, 2), (2, 1, 0), (1, 2, 0), (0, 2, 1))):
        packet = a.packet(b.address, 1452)
        fragments = station.datagram(a.seal(packet), ident=ident).split(504)
        for index in order:
            station.send(fragments[index])
        assert b.receive() == packet

    # A later fragment whose bytes look like a whole datagram must not be taken for one.
    station.send(replace(station.datagram(a.seal(a.packet(b.address))), ident=99, fragment=100))
    a.assert_reaches(b)
    assert hub.counter("udp_rx_packets") == 6


def test_datagrams_leave_fragmentable_and_fragmented_to_the_mtu(lab, any_port):
    hub = lab.hub(any_port).start()
    a, b = lab.peer(2), lab.peer(3)
    station = Station(lab)
    station.send(station.datagram(b.seal(b"")))
    hub.await_peers(3)
    idents = set()
    for size, lengths in ((100, [144]), (1436, [1480]), (1437, [1480, 1]), (1452, [1480, 16])):
        packet = a.packet(b.address, size)
        a.send(packet)
        fragments = station.receive_fragments()
        assert [(f.fragment & OFFSET, len(f.payload)) for f in fragments] == list(zip((0, 185), lengths))
        assert not any(fragment.fragment & DONT_FRAGMENT for fragment in fragments)
        assert b.open(b"".join(fragment.payload for fragment in fragments)[8:]) == packet
        idents |= {fragment.ident for fragment in fragments}
    assert len(idents) == 4


@pytest.mark.parametrize("underlay_mtu", [1500, 9000])
def test_jumbo_packets_cross_whole_or_as_fragments(lab, any_port, underlay_mtu):
    lab.mtu = underlay_mtu
    hub = lab.hub(any_port, local_tun_mtu=8936).start()
    if any_port != "socket":  # AF_XDP's buffers end at a page
        assert {"driver": "net_af_packet", "mtu": underlay_mtu}.items() <= port_of(hub).items()
    a, b = lab.join(hub, *(lab.spoke(n, local_tun_mtu=8936) for n in (2, 3)))
    assert_connected(a, overlay(2), b, overlay(3), mtu=8936)


def test_a_next_hop_that_never_answers_disturbs_no_other(lab):
    hub = lab.hub("dpdk", spokes=(2, 3, 4))
    hub.config["peers"][2]["endpoint"] = f"203.0.113.4:{PORT}"
    a, b = lab.peers(hub.start(), 2, 3)
    for _ in range(40):
        for _ in range(50):
            a.send(a.packet(overlay(4)))
        a.assert_reaches(b)
    hub.await_counter("send_failed_no_neighbour", 2000)


def test_frames_that_arrive_during_the_start_wait_for_the_twin(lab):
    hub = lab.hub("dpdk")
    lab.router.spawn("ping", "-b", "-i", "0.001", "-w", "30", "203.0.113.255", log=lab.folder / "ping.txt")
    hub.start()
    wait_for(lambda: hub.counter("twin_tx_packets") > 0, "a broadcast")
    assert hub.counter("drop_port_twin") == 0


def test_a_memif_port_carries_the_mesh(lab):
    """DPDK's testpmd stands for the switch at the other end of the shared memory."""
    memif = f"net_memif0,socket={lab.folder}/memif,socket-abstract=no"
    hub = lab.hub("dpdk", host=lab.host("hub"), port={"device": f"{memif},role=server"}).start()
    assert port_of(hub)["driver"] == "net_memif"
    first, second = two_cores()
    lab.on_link_host("switch").spawn(
        "dpdk-testpmd", "--no-huge", "-m", 256, "--no-pci", f"--lcores=0@{first},1@{second}",
        f"--vdev={memif},role=client", "--vdev=net_af_packet0,iface=eth0", "--", "--total-num-mbufs=8192",
        log=lab.folder / "testpmd.log")
    a, b = lab.join(hub, lab.spoke(2), lab.spoke(3, behind_nat=True))
    assert_connected(a, overlay(2), b, overlay(3))
    assert_pings(lab.router, HUB)


def test_a_hub_relays_between_two_ports(lab):
    hub = lab.hub("dpdk")
    spoke = lab.spoke(3, endpoint=f"192.0.2.1:{PORT}")
    hub.host.sh(f"ip link add eth1 up type veth peer name eth1 netns {spoke.host.pid}")
    spoke.host.sh("ip address add 192.0.2.3/24 dev eth1; ip link set eth1 up; ethtool -K eth1 tx off")
    hub.config["dataplane"]["ports"].append({"device": "eth1", "address": "192.0.2.1/24"})
    a, b = lab.join(hub.start(), lab.spoke(2, behind_nat=True), spoke)
    assert [port["twin"] for port in hub.status()["engine"]["ports"]] == ["axle0p0", "axle0p1"]
    assert hub.peer(3)["endpoint"] == f"192.0.2.3:{PORT}"
    assert_connected(a, overlay(2), b, overlay(3))
