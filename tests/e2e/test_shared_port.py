"""The DPDK engine on an interface that stays the host's."""

import os
import signal
import socket

import pytest
from lab.frames import Station
from lab.network import GATEWAY, HUB, PORT, overlay, two_cores
from lab.packets import UNREACHABLE
from lab.stream import Stream
from lab.traffic import assert_connected, assert_pings
from lab.waiting import wait_for

SECOND = "203.0.113.11"


def networking(host):
    return {item for item in host.snapshot() if item[0] != "file"}, host.sh("ethtool -k eth0")


def kernel_datagrams(host):
    """How many have gone through the host's own UDP sockets."""
    names, values = (line.split() for line in host.sh("grep ^Udp: /proc/net/snmp").splitlines())
    return int(dict(zip(names, values))["InDatagrams"])


def connection_to(lab, hub):
    listener = hub.host.socket(kind=socket.SOCK_STREAM)
    listener.bind((HUB, PORT))
    listener.listen()
    client = lab.router.socket(kind=socket.SOCK_STREAM)
    client.connect((HUB, PORT))
    return client, listener.accept()[0]


def test_the_engine_takes_only_tunnel_traffic(lab):
    hub = lab.hub("shared")
    routes = hub.host.sh("ip -4 route")
    client, server = connection_to(lab, hub)
    a, b = lab.join(hub.start(), lab.spoke(2), lab.spoke(3, behind_nat=True))
    [port] = hub.status()["engine"]["ports"]
    assert {"driver": "net_af_xdp", "twin": "", "link": "up"}.items() <= port.items()
    assert set(hub.host.links()) == {"lo", "eth0", "axle0"} and hub.host.sh("ip -4 route") == routes

    assert_connected(a, overlay(2), b, overlay(3))
    assert kernel_datagrams(hub.host) == 0

    assert_connected(lab.router, GATEWAY, hub.host, HUB, mtu=1500)
    with server:
        client.sendall(b"still here")
        assert server.recv(100) == b"still here"
    service = hub.host.socket()
    service.bind((HUB, PORT + 1))
    for size in (10, 4000):
        lab.router.socket().sendto(bytes(size), (HUB, PORT + 1))
        assert service.recv(5000) == bytes(size)


def test_every_listen_port_is_taken_and_only_on_the_hosts_addresses(lab):
    hub = lab.hub("shared").start()
    a, b = lab.peers(hub, 2, 3)
    for port in (18020, 18023, 18026):
        a.hub = (HUB, port)
        a.assert_reaches(b)
    assert kernel_datagrams(hub.host) == 0

    guest = lab.host("guest")
    hub.host.sh(f"""
        ip link add guest up type veth peer name eth0 netns {guest.pid}
        ip address add 192.0.2.1/24 dev guest
        echo 1 >/proc/sys/net/ipv4/ip_forward""")
    guest.sh("ip address add 192.0.2.2/24 dev eth0; ip link set eth0 up; ip route add default via 192.0.2.1")
    lab.router.sh(f"ip route add 192.0.2.0/24 via {HUB}")
    service = guest.socket()
    service.bind(("192.0.2.2", PORT))
    lab.router.socket().sendto(b"passing through", ("192.0.2.2", PORT))
    assert service.recv(100) == b"passing through"


@pytest.mark.parametrize("workers", [1, 2])
def test_fragments_and_ip_options_reach_the_engine_through_the_kernel(lab, workers):
    hub = lab.hub("shared", cores=two_cores() if workers == 2 else None).start()
    [b], a = lab.peers(hub, 3), lab.peer(2)
    station = Station(lab)
    for ident, order in enumerate(((0, 1, 2), (2, 1, 0), (1, 2, 0))):
        packet = a.packet(b.address, 1452)
        fragments = station.datagram(a.seal(packet), ident=ident).split(504)
        for index in order:
            station.send(fragments[index])
        assert b.receive() == packet
    packet = a.packet(b.address)
    station.send(station.datagram(a.seal(packet), options=b"\1\1\1\0"))
    assert b.receive() == packet
    assert kernel_datagrams(hub.host) == 4

    b.send(packet := b.packet(a.address, 1452))
    assert a.open(station.receive()) == packet
    a.send(a.packet(b.address, 9000))
    hub.await_counter("drop_udp_oversized", 1)


@pytest.mark.parametrize("ending", ["stop", "crash", "crash after adoption"])
def test_the_host_is_left_as_it_was(lab, ending):
    hub = lab.hub("shared")
    hub.host.sh("ip link set eth0 promisc on")
    before = networking(hub.host)
    a, b = lab.peers(hub.start(), 2, 3)
    a.assert_reaches(b)
    if ending == "crash after adoption":
        hub.kill()
        assert "adopting" in hub.start().log
    if ending == "stop":
        hub.stop()
        assert hub.log.endswith("[ready]\n")
    else:
        hub.kill()
        hub.host.kill_all()
    wait_for(lambda: networking(hub.host) == before, "the kernel to undo it all")
    assert_pings(lab.router, HUB)
    hub.start()
    a.assert_reaches(b)


def test_either_process_can_die_and_the_program_stays_attached(lab):
    hub = lab.hub("shared").start()
    program = hub.host.links()["eth0"]["xdp"]
    a, b = lab.peers(hub, 2, 3)
    a.assert_reaches(b)
    with Stream(a, b) as stream:
        for _ in range(3):
            hub.kill()
            stream.await_more()
            assert "adopting" in hub.start().log
        stream.assert_whole()

    station = Station(lab)
    engine = hub.status()["engine"]["pid"]
    with hub.asleep():
        os.kill(engine, signal.SIGKILL)
        wait_for(lambda: engine not in hub.host.processes(), "the engine to end")
        station.send(station.datagram(os.urandom(100)))
        station.ping()
    assert not station.icmp(UNREACHABLE)
    with Stream(a, b) as stream:
        stream.await_more()
    assert hub.host.links()["eth0"]["xdp"] == program


def test_the_port_follows_the_hosts_addresses(lab):
    hub = lab.hub("shared", addresses=())
    assert "eth0 has no address" in hub.start().log
    wait_for(lambda: "eth0 has no address" in "".join(hub.status()["warnings"]), "the warning")
    a, b = lab.peer(2), lab.peer(3)
    for address in (HUB, SECOND):
        hub.host.sh(f"ip -4 address flush dev eth0; ip address add {address}/24 dev eth0")
        hub.cli("status")  # by now axled has read the kernel's news
        a.hub = b.hub = (address, PORT)
        b.send_keepalive()
        a.assert_reaches(b)
        assert b.last_source == (address, PORT)
    assert kernel_datagrams(hub.host) == 0
    wait_for(lambda: not hub.status()["warnings"], "the warning to go")


def test_a_reply_comes_from_any_address_that_the_host_has_and_from_no_other(lab):
    hub = lab.hub("shared")
    hub.host.sh("ip address add 192.0.2.9/32 dev lo")
    lab.router.sh(f"ip route add 192.0.2.9 via {HUB}")
    [a], b = lab.peers(hub.start(), 2), lab.peer(3)
    b.hub = ("192.0.2.9", PORT)
    lab.call_in(hub, b)
    a.assert_reaches(b)
    assert b.last_source == b.hub

    hub.host.sh("ip address delete 192.0.2.9/32 dev lo")
    hub.cli("status")
    a.assert_reaches(b)
    assert b.last_source == (HUB, PORT)


def test_a_jumbo_interface_can_be_shared(lab):
    lab.mtu = 9000
    hub = lab.hub("shared").start()
    a, b = lab.peers(hub, 2, 3)
    a.assert_reaches(b, sizes=(100, 1452))
    assert_pings(lab.router, HUB, 9000)


def test_what_cannot_be_shared_is_refused_with_the_cure(lab):
    hub = lab.hub("shared", local_tun_mtu=8936)
    assert "cannot hold jumbo packets" in hub.refusal()

    del hub.config["local_tun_mtu"]
    hub.write_config()
    with hub.host.socket() as rival:
        rival.bind(("", PORT))
        assert f"cannot listen on UDP port {PORT}" in hub.refusal()

    second = lab.node(hub.host, hub.config | {"listen_ports": [PORT + 1]})
    second.env |= {"AXLE_SOCK": "/run/second.sock", "AXLE_TUN": "second"}
    a, b = lab.peers(hub.start(), 2, 3)
    second.write_config()
    assert "eth0 already has an XDP program" in second.refusal()
    a.assert_reaches(b)
