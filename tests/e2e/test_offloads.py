"""Large segments on the TUN, batches on the sockets, and life without either."""

import errno
import os
import random
import socket
import struct
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from lab import refusing
from lab.network import GATEWAY, HUB, PORT, overlay, two_cores
from lab.packets import tcp, udp
from lab.peer import UDP_SEGMENT
from lab.traffic import assert_connected, assert_pings, assert_tcp_carries
from lab.waiting import wait_for

TUNSETOFFLOAD, ALL_OFFLOADS, UDP_GRO = 0x400454D0, 0x6F, 104
SOL_PACKET, PACKET_AUXDATA, CHECKSUM_TRUSTED = 263, 8, 0x88
TUN_OFFLOADS = {"tun_checksum", "tun_tso", "tun_uso", "tun_tcp_coalescing", "tun_udp_coalescing"}


def missing_offloads(node):
    return {name for name, is_on in node.status()["engine"]["offloads"].items() if not is_on}


def served_hub(lab, engine, **settings):
    """A hub with an address of its own in the overlay."""
    hub = lab.hub(engine, local_tun_ip=f"{overlay(1)}/24", **settings)
    if engine == "socket":
        lab.pass_batches(hub)
    return hub


def serve(hub):
    hub.start().apply_plan()
    hub.cli(f"policy add --src 0.0.0.0/0 --dst {overlay(1)}/32 --action forward --target 0")
    return hub


def mesh(lab, hub=None, wrapper=(), **settings):
    hub = hub or lab.hub("socket")
    first, second = lab.spoke(2, **settings), lab.spoke(3, **settings)
    first.wrapper = list(wrapper)
    lab.pass_batches(hub, first, second)
    lab.join(hub.start(), first, second)
    return hub, first, second


@pytest.mark.usefixtures("either_masking")
def test_tcp_crosses_in_large_segments_and_batches(lab):
    hub, first, second = mesh(lab)
    assert_connected(first.host, overlay(2), second.host, overlay(3))
    for node, places in ((hub, ["udp"]), (first, ["udp", "tun"]), (second, ["udp", "tun"])):
        assert missing_offloads(node) == set()
        for name in (f"offload_{place}_{way}" for place in places for way in ("rx", "tx")):
            assert node.counter(name) > 1000, name
        assert set(node.drops()) <= {"drop_tun_not_ipv4"}


def test_the_hubs_own_tun_has_the_offloads(lab, engine):
    hub = serve(served_hub(lab, engine))
    [a] = lab.join(hub, lab.spoke(2))
    assert_connected(a, overlay(2), hub.host, overlay(1))
    assert not missing_offloads(hub) & TUN_OFFLOADS
    assert hub.counter("offload_tun_rx") > 1000 and hub.counter("offload_tun_tx") > 100

    hub.host.sh("ip link delete axle0")
    wait_for(lambda: "is back" in hub.log, "the TUN")
    before = hub.counter("offload_tun_rx")
    assert_tcp_carries(hub.host, a, overlay(2))
    assert hub.counter("offload_tun_rx") > before


def test_udp_batches_arrive_as_the_datagrams_that_they_stand_for(lab):
    _, first, second = mesh(lab)
    receiver = second.host.socket()
    receiver.bind((overlay(3), 9))
    datagrams = [os.urandom(1000) for _ in range(40)] + [b"the end"]
    first.host.socket().sendmsg(datagrams, [(socket.SOL_UDP, UDP_SEGMENT, struct.pack("H", 1000))], 0, (overlay(3), 9))
    assert [receiver.recv(2000) for _ in datagrams] == datagrams
    assert first.counter("offload_tun_rx") == second.counter("offload_tun_tx") == len(datagrams)


def test_the_segments_of_a_large_ipv6_packet_are_each_counted(lab):
    spoke = lab.spoke(2).start()
    spoke.apply_plan()
    spoke.host.sh("ip address add fd00::2/64 dev axle0 nodad")
    sender = spoke.host.socket(socket.AF_INET6)
    sender.sendmsg([bytes(9000)], [(socket.SOL_UDP, UDP_SEGMENT, struct.pack("H", 1000))], 0, ("fd00::3", 9))
    spoke.await_counter("offload_tun_rx", 9)
    wait_for(lambda: spoke.counter("drop_tun_not_ipv4") >= 9, "the drops")


@pytest.mark.parametrize("rule, missing", [
    ((errno.EINVAL, "ioctl", None, TUNSETOFFLOAD, ALL_OFFLOADS), {"tun_uso", "tun_udp_coalescing"}),
    ((errno.EINVAL, "ioctl", None, TUNSETOFFLOAD), TUN_OFFLOADS),
    ((errno.ENOPROTOOPT, "setsockopt", None, socket.SOL_UDP, UDP_GRO), {"udp_gro"}),
    ((errno.ENOPROTOOPT, "setsockopt", None, socket.SOL_UDP, UDP_SEGMENT), {"udp_gso"}),
], ids=["uso", "tun", "gro", "gso"])
def test_an_offload_that_the_kernel_lacks_is_done_without(lab, rule, missing):
    _, first, second = mesh(lab, wrapper=refusing.wrapper(rule))
    assert_connected(first.host, overlay(2), second.host, overlay(3))
    assert missing_offloads(first) == missing and "warning" not in first.log


def test_the_config_turns_them_all_off(lab):
    _, first, second = mesh(lab, dataplane={"offloads": False})
    assert_connected(first.host, overlay(2), second.host, overlay(3))
    assert missing_offloads(first) == TUN_OFFLOADS | {"udp_gso", "udp_gro"}
    assert not any(count for name, count in first.status()["counters"].items() if name.startswith("offload_"))


def test_a_batch_that_the_device_refuses_is_sent_singly(lab):
    _, first, second = mesh(lab, wrapper=refusing.wrapper((errno.EIO, "sendmmsg")))
    assert_tcp_carries(first.host, second.host, overlay(3))
    assert first.counter("offload_udp_refused") > 0 and first.counter("drop_tun_send_err") == 0


def test_a_narrow_way_to_one_peer_leaves_the_others_their_batches(lab):
    hub = lab.hub("socket", spokes=(2, 3, 4)).start()
    lab.pass_batches(hub)
    hub.host.sh(f"ip route add 198.51.100.1 via {GATEWAY} mtu 1280")
    (a, wide), narrow = lab.peers(hub, 2, 3), lab.peer(4, "198.51.100.1")
    lab.call_in(hub, narrow)
    for target in (narrow, wide, narrow):
        packets = [a.packet(target.address, 1400) for _ in range(20)]
        a.send_batch(packets)
        assert [target.receive() for _ in packets] == packets
    assert [hub.counter(name) for name in ("offload_udp_refused", "offload_udp_tx", "relay_packets")] == [1, 20, 60]


def test_a_tun_that_refuses_a_coalesced_write_gets_single_packets(lab, engine):
    hub = served_hub(lab, engine)
    hub.wrapper = refusing.wrapper((errno.EINVAL, "writev"))
    [a] = lab.join(serve(hub), lab.spoke(2))
    assert_tcp_carries(a, hub.host, overlay(1))
    wait_for(lambda: "refused a coalesced write" in hub.log, "the log line")
    assert_tcp_carries(a, hub.host, overlay(1))
    assert missing_offloads(hub) & TUN_OFFLOADS == {"tun_tcp_coalescing"}
    assert hub.log.count("refused") == 1 and hub.counter("send_failed_refused") == 0


def test_a_tun_that_was_down_for_a_coalesced_write_keeps_the_offload(lab):
    hub = served_hub(lab, "socket")
    hub.wrapper = refusing.wrapper((errno.EIO, "writev"))
    [a] = lab.join(serve(hub), lab.spoke(2))
    assert_tcp_carries(a, hub.host, overlay(1))
    assert missing_offloads(hub) == set()


def test_a_bad_checksum_and_fragments_are_neither_merged_nor_vouched_for(lab):
    hub = serve(served_hub(lab, "socket"))
    [a] = lab.peers(hub, 2)
    tap = hub.host.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
    tap.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
    tap.bind(("axle0", 0x0800))

    def written():
        packet, [(_, _, auxiliary)], _, _ = tap.recvmsg(65535, 64)
        return packet, bool(struct.unpack_from("I", auxiliary)[0] & CHECKSUM_TRUSTED)

    segments = [bytes(tcp(a.address, overlay(1), 492 * n, os.urandom(492), ident=n)) for n in range(7)]
    damaged = segments[1][:-1] + bytes([segments[1][-1] ^ 1])
    a.send_batch([segments[0], damaged, segments[2]])
    assert [written() for _ in range(3)] == [(segments[0], False), (damaged, False), (segments[2], False)]

    service = hub.host.socket()
    service.bind((overlay(1), 9))
    data = os.urandom(1016)
    fragments = [bytes(part) for part in udp((a.address, 9), (overlay(1), 9), data, ident=99).split(512)]
    a.send_batch(segments[3:5] + fragments + segments[5:])
    first, *middle, last = (written() for _ in range(4))
    assert middle == [(fragment, False) for fragment in fragments] and service.recv(2000) == data
    assert first[0][40:] + last[0][40:] == b"".join(segment[40:] for segment in segments[3:])


class BadPath:
    """Stands between a spoke and the hub. It loses, repeats and shuffles datagrams, and sends them on in batches."""

    def __init__(self, lab):
        self._near, self._far = lab.router.socket(), lab.router.socket()
        self._near.bind((GATEWAY, PORT))
        self._addresses, self._over = {self._far: (HUB, PORT)}, threading.Event()

    def carry(self, source, out, seed):
        chance = random.Random(seed)
        source.settimeout(0.002)
        while not self._over.is_set():
            held = []
            try:
                while len(held) < 30:
                    datagram, self._addresses[source] = source.recvfrom(2000)
                    held += [datagram] * chance.choices([0, 1, 2], [1, 98, 1])[0]
            except TimeoutError:
                pass
            if chance.random() < 0.3:
                chance.shuffle(held)
            for size in {len(datagram) for datagram in held} if out in self._addresses else ():
                out.sendmsg([datagram for datagram in held if len(datagram) == size],
                            [(socket.SOL_UDP, UDP_SEGMENT, struct.pack("H", size))], 0, self._addresses[out])

    def __enter__(self):
        self._pool = ThreadPoolExecutor(2)
        self._ways = [self._pool.submit(self.carry, self._near, self._far, 1),
                      self._pool.submit(self.carry, self._far, self._near, 2)]

    def __exit__(self, *_):
        self._over.set()
        self._pool.shutdown()
        for way in self._ways:
            way.result()


def test_a_long_transfer_with_loss_and_reordering_arrives_whole(lab):
    hub, first, second = lab.hub("socket"), lab.spoke(2, endpoint=f"{GATEWAY}:{PORT}"), lab.spoke(3)
    lab.pass_batches(hub, first, second)
    with BadPath(lab):
        a, b = lab.join(hub.start(), first, second)
        assert_tcp_carries(a, b, overlay(3), 12 << 20)
        assert_tcp_carries(b, a, overlay(2), 12 << 20)
    for node in (first, second):
        assert node.counter("offload_tun_tx") > 100
        assert node.host.sh("nstat -asz TcpInCsumErrors").split()[-2] == "0"
        assert int(node.host.sh("nstat -asz TcpRetransSegs").split()[-2]) > 20


def test_a_batch_from_an_unknown_source_outlasts_the_wait_for_its_sender(lab):
    hub = lab.hub("socket").start()
    lab.pass_batches(hub)
    [b], a = lab.peers(hub, 3), lab.peer(2, "198.51.100.1")
    packets = [a.packet(b.address, 1400) for _ in range(40)]
    with hub.asleep():
        a.send_batch(packets)
        for _ in range(20):
            b.send_batch([b.packet(overlay(99), 1400) for _ in range(40)])
    assert [b.receive() for _ in packets] == packets


def test_several_threads_share_the_queues_and_the_sockets(lab):
    threads = {"cores": two_cores()}
    hub, first, second = mesh(lab, lab.hub("socket", dataplane=threads), dataplane=threads)
    assert "multi_queue numqueues 2" in first.host.sh("ip -details link show axle0")
    assert first.status()["engine"]["workers"] == 2
    for _ in range(2):
        with ThreadPoolExecutor(4) as pool:
            for transfer in [pool.submit(assert_tcp_carries, a.host, b.host, overlay(b.config["local_id"]))
                             for a, b in ((first, second), (second, first)) * 2]:
                transfer.result()
        first.host.sh("ip link delete axle0")
        assert_pings(second.host, overlay(2))
    assert "multi_queue numqueues 2" in first.host.sh("ip -details link show axle0")

    rival = lab.node(first.host, first.config)
    rival.env |= {"AXLE_SOCK": "/run/rival.sock"}
    assert "the name is taken" in rival.run_daemon().stderr
    rival.env |= {"AXLE_TUN": "rival"}
    assert "cannot listen on UDP port" in rival.run_daemon().stderr


@pytest.mark.parametrize("kind, cores", [("", 2), ("multi_queue", 1)])
def test_a_persistent_tun_is_taken_as_it_is_and_left_without_offloads(lab, kind, cores):
    hub, spoke = lab.hub("socket").start(), lab.spoke(2, dataplane={"cores": two_cores()[:cores]})
    spoke.host.sh(f"ip tuntap add axle0 mode tun {kind}")

    def features():
        return spoke.host.sh("ethtool -k axle0 | grep ': on'")

    before = features()
    a, b = lab.join(hub, spoke, lab.spoke(3))
    assert_connected(a, overlay(2), b, overlay(3))
    assert features() != before
    spoke.stop()
    assert features() == before
