"""Junk and greedy peers, at rates that any machine can keep up with. scripts/bench measures them at full speed."""

import itertools
import os
import re
import select
import signal
import socket
import time
from dataclasses import replace
from pathlib import Path

import pytest
from lab.frames import ARP, ARP_MESSAGE, BROADCAST, IPV4, REPLY, REQUEST, Station
from lab.network import BEYOND_GATEWAY, GATEWAY, HUB, PORT, overlay
from lab.packets import ECHO_REPLY, echo_request, udp
from lab.traffic import assert_tcp_carries
from lab.waiting import wait_for

ROUNDS, JUNK_IN_A_ROUND = 20, 50
JUNK = ROUNDS * JUNK_IN_A_ROUND
TWIN = "axle0p0"


def stranger(number):
    """Behind the hub's gateway, so that an answer would cross the cable."""
    return f"100.64.{number >> 8 & 255}.{number & 255}"


def resident_kib(hub):
    statuses = [Path(f"/proc/{pid}/status").read_text() for pid in hub.host.processes()]
    return sum(int(re.search(r"VmRSS:\s*(\d+)", status)[1]) for status in statuses)


def total(hub, *names):
    counters = hub.status()["counters"]
    return sum(counters[name] for name in names)


def reasons(hub):
    """The bridge's own chatter may count as foreign frames."""
    return hub.drops().keys() - {"drop_port_foreign"}


def frames_on_the_cable(lab):
    """Counts all that the hub sends, except for what its kernel says unasked."""
    lab.router.sh("""nft -f - <<'END'
        table netdev cable {
            chain from_hub {
                type filter hook ingress device "to-hub" priority 0
                ether type ip6 accept
                arp daddr ip 203.0.113.254 accept
                counter
            }
        }\nEND""")
    return lambda: int(re.search(r"packets (\d+)", lab.router.sh("nft list table netdev cable"))[1])


def junk_kinds(peer, capture):
    """Each kind's packet for a number."""
    address, port = peer.udp.getsockname()

    def newer_epoch(number):
        flipped = peer._epoch ^ peer._epoch + 1 + number
        return capture[:4] + (int.from_bytes(capture[4:12], "little") ^ flipped).to_bytes(8, "little") + capture[12:]

    def datagram(source, data):
        return udp(source, (HUB, PORT), data)

    return {
        "strangers": lambda n: datagram((stranger(n), 9), os.urandom(100)),
        "address": lambda n: datagram((address, 1 + n % 1000), os.urandom(100)),
        "endpoint": lambda n: datagram((address, port), os.urandom(100)),
        "replay": lambda n: datagram((stranger(n) if n % 2 else address, port), capture),
        "epochs": lambda n: datagram((address, port), newer_epoch(n)),
        "fragments": lambda n: replace(datagram((stranger(n), 9), bytes(200)), ident=n % 65536).split(104)[n % 2],
    }


def test_junk_is_counted_and_never_answered_and_the_peers_lose_nothing(lab, engine, either_masking):
    hub = lab.hub(engine).start()
    station = Station(lab)
    a, b = lab.peers(hub, 2, 3)
    packet = a.packet(b.address)
    capture = a.seal(packet)
    a.udp.sendto(capture, a.hub)
    assert b.receive() == packet
    log, sent_by_hub, numbers = hub.log_without_arrivals, frames_on_the_cable(lab), itertools.count()

    def flood(make, rounds):
        for _ in range(rounds):
            for _ in range(JUNK_IN_A_ROUND):
                station.send(make(next(numbers)))
            a.assert_reaches(b)

    kinds = junk_kinds(a, capture)
    unknown = ("drop_udp_unknown_peer", "drop_udp_scan_budget", "drop_udp_auth_or_invalid")
    counted_as = {"replay": ["udp_rejected_replay"], "epochs": ["udp_rejected_bad_tag"],
                  "fragments": ["drop_port_fragment"] if engine == "dpdk" else []}  # else they are the kernel's
    for kind, make in kinds.items():
        names = counted_as.get(kind, unknown)
        expected = total(hub, *names) + (JUNK if names else 0)
        flood(make, ROUNDS)
        wait_for(lambda: total(hub, *names) >= expected, f"the {kind} to be counted")
        assert total(hub, *names) == expected, kind
    assert total(hub, *unknown) == 5 * JUNK
    assert reasons(hub) <= {*unknown, "drop_port_fragment"}

    # By now the tables of fixed size have been touched. Keeping 100 bytes of each packet would take 1,200 KiB.
    memory = resident_kib(hub)
    for make in kinds.values():
        flood(make, 2 * ROUNDS)
    assert resident_kib(hub) - memory < 512
    assert sent_by_hub() == 3 * ROUNDS * len(kinds)
    assert hub.log_without_arrivals == log and hub.counter("udp_endpoint_learned") == 2


def send_arp(station, operation, sender):
    message = ARP_MESSAGE.pack(1, IPV4, 6, 4, operation, station.mac, socket.inet_aton(sender), bytes(6),
                               socket.inet_aton(HUB))
    station._send_frame(BROADCAST, ARP, message)


def test_a_flood_of_arp_and_ping_draws_few_answers_and_crowds_nothing_out(lab):
    hub = lab.hub("dpdk").start()
    station = Station(lab)
    a, b = lab.peers(hub, 2, 3)
    visitor = lab.host_behind_nat("visitor", 7)
    log, sent_by_hub, start = hub.log_without_arrivals, frames_on_the_cable(lab), time.monotonic()
    handled = total(hub, "twin_tx_packets", "drop_port_policed")

    numbers = itertools.count()
    for turn in range(3 * ROUNDS):
        for number in itertools.islice(numbers, JUNK_IN_A_ROUND):
            send_arp(station, REQUEST, stranger(number))
            send_arp(station, REPLY, stranger(number))
            station.send(echo_request(stranger(number), HUB, number))
        if turn == 2 * ROUNDS:
            memory = resident_kib(hub)
            # Each has to resolve the other with every allowance of the strangers used up.
            lab.router.sh("ip neighbour flush all")
            hub.host.sh(f"ip neighbour del {GATEWAY} dev {TWIN}")
        a.assert_reaches(b)
    wait_for(lambda: total(hub, "twin_tx_packets", "drop_port_policed") >= handled + 9 * JUNK, "all to be counted")

    answers, neighbours = sent_by_hub() - 3 * ROUNDS, hub.host.sh(f"ip -4 neighbour show dev {TWIN}").count("\n")
    seconds = time.monotonic() - start
    assert 300 < answers <= 350 + 150 * seconds
    assert neighbours <= 252 + 50 * seconds
    assert reasons(hub) == {"drop_port_policed"}
    assert resident_kib(hub) - memory < 512 and hub.log_without_arrivals == log
    assert_tcp_carries(visitor, hub.host, HUB, size=1 << 16)


def test_tcp_and_next_hops_get_through_to_a_twin_whose_pings_are_policed(lab):
    hub = lab.hub("dpdk").start()
    station = Station(lab)
    for number in range(300):
        station.send(echo_request(station.address, HUB, number))
    wait_for(lambda: hub.counter("drop_port_policed") > 0, "the flood to be policed")
    station.ask_for_hub()
    assert len(station.icmp(ECHO_REPLY)) >= 100
    for _ in range(4):
        lab.router.spawn("ping", "-q", "-i", "0.002", "-w", "30", "-I", BEYOND_GATEWAY, HUB,
                         log=lab.folder / "ping.txt")
    lab.router.sh("ip neighbour flush all")
    policed = hub.counter("drop_port_policed")
    wait_for(lambda: hub.counter("drop_port_policed") > policed + 100, "the flood to go on")
    assert_tcp_carries(lab.router, hub.host, HUB)


@pytest.mark.parametrize("target", ["tun", "dead next hop"])
def test_a_greedy_peer_stalls_no_other(lab, engine, target):
    hub = lab.hub(engine, spokes=(2, 3, 4, 5), local_tun_ip=f"{overlay(1)}/24")
    hub.config["peers"][3]["endpoint"] = f"203.0.113.5:{PORT}"
    hub.start().apply_plan()
    hub.cli(f"policy add --src 0.0.0.0/0 --dst {overlay(1)}/32 --action forward --target 0")
    a, b, greedy = lab.peers(hub, 2, 3, 4)
    reader = hub.host.socket()  # which never reads what the greedy peer sends
    reader.bind((overlay(1), 9))
    listener = hub.host.socket()
    listener.bind((overlay(1), 7))
    log = hub.log_without_arrivals

    packet = bytes(udp((greedy.address, 9), (overlay(1 if target == "tun" else 5), 9), bytes(1372)))
    for _ in range(100):
        for _ in range(100):
            greedy.send(packet)
        a.assert_reaches(b)
        a.send(bytes(udp((a.address, 7), listener.getsockname(), b"still here")))
        assert listener.recv(100) == b"still here"
    assert hub.log_without_arrivals == log


def test_few_datagrams_wait_for_a_dead_next_hop_and_it_is_served_once_it_answers(lab, engine):
    dead, sent = "203.0.113.4", 1000
    hub = lab.hub(engine, spokes=(2, 3, 4))
    hub.config["peers"][2]["endpoint"] = f"{dead}:{PORT}"
    a, b = lab.peers(hub.start(), 2, 3)
    for _ in range(sent // 50):
        for _ in range(50):
            a.send(a.packet(overlay(4), 1400))
        a.assert_reaches(b)

    lab.router.sh(f"ip address add {dead}/24 dev br0")
    revived = lab.peer(4, dead, PORT)
    lab.router.sh(f"ping -c 1 -w 20 -I {dead} {HUB}")
    # The ping's answer shows that Linux has resolved it, but the engine may not know yet.
    wait_for(lambda: a.send(a.packet(overlay(4), 100)) or select.select([revived.udp], [], [], 0)[0], "the revival")
    a.send(a.packet(overlay(4), 200))
    sizes = [*iter(lambda: len(revived.receive()), 200)]
    if engine == "dpdk":
        assert sizes.count(1400) <= 128
        assert hub.counter("send_failed_no_neighbour") >= sent - sizes.count(1400)
    else:
        assert sizes.count(1400) < sent / 2, "Linux holds unres_qlen_bytes of them"


def test_lines_that_a_client_provokes_are_logged_ten_at_once_and_then_rarely(lab):
    start = time.monotonic()
    hub = lab.hub("socket").start()
    client = hub.datagram_client()
    for _ in range(200):
        client.send(b"policy add nonsense\n")
    client.send(b"policy show\n")
    client.recv(65536)
    assert 10 <= hub.log.count("refused a command") <= 10 + (time.monotonic() - start) / 10


def test_what_overflows_a_socket_is_counted(lab):
    hub = lab.hub("socket").start()
    a, b = lab.peers(hub, 2, 3)
    a.assert_reaches(b)
    expected = hub.counter("udp_rx_packets") + 10_000
    hub.process.send_signal(signal.SIGSTOP)
    try:
        for _ in range(10_000):
            a.udp.sendto(bytes(1400), a.hub)
    finally:
        hub.process.send_signal(signal.SIGCONT)
    wait_for(lambda: total(hub, "udp_rx_packets", "drop_udp_socket_full") == expected, "each datagram to be counted")
    assert hub.counter("drop_udp_socket_full") > 0


def test_a_rate_limit_holds_each_direction_and_tcp_gets_through(lab, engine):
    hub = lab.hub(engine, spokes=(2, 3, 4, 5))
    hub.config["peers"][0]["rate_limit"] = {"rx_mbps": 0.008, "tx_mbps": 0.016}
    hub.config["peers"][2]["rate_limit"] = 20
    limited, free = lab.peers(hub.start(), 2, 3)

    for sender, receiver, reason, packets_a_second in ((limited, free, "drop_udp_rate_limit_rx", 1),
                                                       (free, limited, "drop_udp_rate_limit_tx", 2)):
        start, relayed = time.monotonic(), hub.counter("relay_packets")
        for _ in range(100):
            sender.send(sender.packet(receiver.address, 1000 - 64))
        wait_for(lambda: total(hub, "relay_packets", reason) == relayed + 100, "each packet to be counted")
        assert 24 <= 100 - hub.counter(reason) <= 25 + packets_a_second * (time.monotonic() - start)
    limited.send_keepalive()
    hub.await_counter("keepalive_rx", 3)

    slow, fast = lab.join(hub, lab.spoke(4), lab.spoke(5))
    start = time.monotonic()
    assert_tcp_carries(slow, fast, overlay(5), size=2_500_000)
    assert time.monotonic() - start > 0.75, "a second's worth at the limit, less the burst"
