"""Outer fragments that come on different queues, never complete, or pose as whole datagrams."""

import itertools
from dataclasses import replace

import pytest
from lab.frames import Station, TapCable
from lab.network import HUB, PORT, two_cores
from lab.packets import MORE_FRAGMENTS, udp

MOST_HELD = 512  # by each worker


def test_fragments_meet_whichever_queues_they_come_on(lab):
    """On a TAP, since DPDK's AF_XDP takes a veth for one queue and Linux joins the fragments for AF_PACKET."""
    host = lab.host("hub")
    cable = TapCable(host, queues=2)
    if host.run("ethtool", "--show-channels", "eth0").returncode != 0:
        pytest.skip("this kernel does not tell how many queues a TAP has")
    hub = lab.hub("dpdk", host=host, cores=two_cores()).start()
    [port] = hub.status()["engine"]["ports"]
    assert (port["driver"], port["queues"]) == ("net_af_xdp", 2)
    station = Station(lab, cable=cable)
    a, b = lab.peer(2), lab.peer(3)
    station.send(station.datagram(b.seal(b"")))
    hub.await_peers(3)

    cases = itertools.product(itertools.permutations(range(3)), itertools.product((0, 1), repeat=3))
    for ident, (order, queues) in enumerate(cases):
        packet = a.packet(b.address, 1400)
        fragments = station.datagram(a.seal(packet), ident=ident).split(504)
        for index, cable.queue in zip(order, queues):
            station.send(fragments[index])
        assert b.open(station.receive()) == packet, (order, queues)
    assert hub.counter("drop_port_fragment") == 0


def test_few_unfinished_datagrams_are_held_and_a_real_one_gets_through_them(lab):
    hub = lab.hub("dpdk").start()
    [b], a = lab.peers(hub, 3), lab.peer(2)
    station = Station(lab)
    unfinished = 0
    # More than the port has buffers, so it would go deaf if it kept them.
    for ident in range(120):
        packet = a.packet(b.address, 1452)
        first, last = station.datagram(a.seal(packet), ident=ident).split(1480)
        station.send(last)
        for _ in range(100):
            junk = udp((f"100.64.0.{unfinished % 250}", 9), (HUB, PORT), bytes(300), ident=unfinished)
            station.send(junk.split(104)[unfinished % 3])
            unfinished += 1
        station.send(first)
        assert b.receive() == packet
        if ident % 20 == 10:
            assert unfinished - hub.counter("drop_port_fragment") <= MOST_HELD
    hub.await_counter("drop_port_fragment", unfinished)


@pytest.mark.parametrize("more", [0, MORE_FRAGMENTS], ids=["last", "middle"])
def test_a_later_fragment_is_never_read_as_udp(lab, any_port, more):
    hub = lab.hub(any_port).start()
    [b], a = lab.peers(hub, 3), lab.peer(2)
    station = Station(lab)
    packet = a.packet(b.address, 100)
    genuine = station.datagram(a.seal(packet))
    assert len(genuine.payload) % 8 == 0, "or it would be refused for its length alone"
    for offset in (1 << bit for bit in range(13)):
        station.send(replace(genuine, ident=offset, fragment=offset | more))
    station.ping()
    assert hub.counter("udp_rx_packets") == 1 and not hub.peer(2)["online"]

    station.send(genuine)
    assert b.receive() == packet


def test_overlapping_fragments_spoil_their_datagram_and_a_repeated_one_does_not(lab):
    hub = lab.hub("dpdk").start()
    [b], a = lab.peers(hub, 3), lab.peer(2)
    station = Station(lab)
    spoiled = station.datagram(a.seal(a.packet(b.address, 1452)), ident=1)
    first, *rest = spoiled.split(504)
    for fragment in (first, spoiled.split(400)[1], *rest):
        station.send(fragment)

    packet = a.packet(b.address, 1452)
    first, *rest = station.datagram(a.seal(packet), ident=2).split(504)
    for fragment in (first, first, *rest):
        station.send(fragment)
    assert b.receive() == packet
    hub.await_counter("drop_port_fragment", 4 + 1)
