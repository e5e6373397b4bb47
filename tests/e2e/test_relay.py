"""Traffic through the hub, and to the hub itself."""

import platform
from pathlib import Path

import pytest
from lab.network import AF_PACKET_DEVICE, BEYOND_GATEWAY, HUB, PORT, overlay, two_cores
from lab.traffic import assert_connected, assert_pings
from lab.waiting import wait_for

# Best first, with the CPU flags that each needs.
BACK_ENDS = {"lanes-avx512": {"avx512f", "avx512vl", "avx512ifma"}, "lanes-avx2": {"avx2"},
             "lanes-neon": {"asimd"}, "ipsec-mb": {"sse4_2", "aes", "pclmulqdq"}, "libsodium": set()}
CPU_FLAGS = set(Path("/proc/cpuinfo").read_text().split()) if platform.machine() == "x86_64" else {"asimd"}
RUNNABLE = [name for name, flags in BACK_ENDS.items() if flags <= CPU_FLAGS]
MIXED_SIZES = [20 + 181 * n % 1417 for n in range(64)]


@pytest.mark.usefixtures("either_masking")
def test_spoke_to_spoke_on_link_and_behind_nat(lab, engine):
    hub = lab.hub(engine).start()
    a, b = lab.join(hub, lab.spoke(2), lab.spoke(3, behind_nat=True))
    assert_connected(a, overlay(2), b, overlay(3))
    status = hub.status()
    assert status["engine"]["kind"] == engine
    assert status["peers"][0]["endpoint"] == f"203.0.113.2:{PORT}"
    assert status["peers"][1]["endpoint"].startswith(f"{BEYOND_GATEWAY}:")
    assert status["counters"]["relay_bytes"] > 8 << 20
    assert status["counters"]["drop_udp_auth_or_invalid"] == 0


def test_the_hubs_own_tun_works_both_ways_after_the_plan_ran_twice(lab, engine):
    hub = lab.hub(engine, local_tun_ip="10.0.0.1/32").start()
    spoke = lab.spoke(2, remote_routes=["10.0.0.0/24", "10.7.0.0/16"])
    lab.join(hub, spoke)
    hub.apply_plan()
    for node in (hub, spoke):
        routes = node.host.sh("ip route")
        node.apply_plan()
        assert node.host.sh("ip route") == routes
    assert "10.7.0.0/16 dev axle0" in routes
    hub.cli("policy add --src 0.0.0.0/0 --dst 10.0.0.1/32 --action forward --target 0")
    assert_connected(spoke.host, overlay(2), hub.host, overlay(1))
    counters = hub.status()["counters"]
    assert min(counters["tun_rx_bytes"], counters["tun_tx_bytes"]) > 4 << 20 and counters["relay_packets"] == 0


def test_a_spoke_calls_in_at_once_and_may_run_on_dpdk(lab):
    hub = lab.hub("socket").start()
    port = {"device": "eth0", "address": "203.0.113.2/24"}
    on_dpdk = lab.spoke(2, keepalive_secs=3600, dataplane={"engine": "dpdk", "ports": [port]})
    on_dpdk.host.sh("ip address flush dev eth0")
    a, b = lab.join(hub, on_dpdk, lab.spoke(3, keepalive_secs=3600))
    assert_connected(a, overlay(2), b, overlay(3))


@pytest.mark.parametrize("choice", [*BACK_ENDS, "library", "auto"])
def test_each_crypto_back_end_agrees_with_an_independent_peer(lab, engine, choice):
    libraries = [name for name in RUNNABLE if not name.startswith("lanes")]
    expected = {"auto": RUNNABLE[0], "library": libraries[0]}.get(choice, choice)
    if expected not in RUNNABLE:
        pytest.skip(f"CPU lacks the instructions for {choice}")
    hub = lab.hub(engine, crypto=choice).start()
    assert hub.status()["crypto"] == expected
    assert f"crypto={expected}" in hub.cli("status").split("\nengine:")[1]
    a, b = lab.peers(hub, 2, 3)
    a.assert_reaches(b, MIXED_SIZES)
    b.assert_reaches(a, MIXED_SIZES)


@pytest.mark.parametrize("driver", ["dpdk", "af_packet"])
def test_two_workers_keep_each_links_packets_in_order(lab, driver):
    """A veth has one queue, so the second worker's links are served only by hand-over."""
    spokes = range(2, 8)
    hub = lab.hub(driver, spokes, cores=two_cores(), local_tun_ip="10.0.0.1/24").start()
    assert hub.status()["engine"]["workers"] == 2
    peers = lab.peers(hub, *spokes[2:])
    for sender in peers:
        for receiver in set(peers) - {sender}:
            sender.assert_reaches(receiver, MIXED_SIZES)
    hub.await_counter("relay_packets", 12 * len(MIXED_SIZES))

    hub.apply_plan()
    hub.cli("policy add --src 0.0.0.0/0 --dst 10.0.0.1/32 --action forward --target 0")
    a, b = lab.join(hub, lab.spoke(2), lab.spoke(3))
    assert_connected(a, overlay(2), b, overlay(3))
    for host in (a, b):
        assert_pings(host, overlay(1))


def test_two_workers_with_a_queue_each_follow_flows_and_pass_no_replay(lab):
    """The kernel hashes flows over AF_PACKET's queues as a NIC's RSS would."""
    spokes = range(2, 14)
    hub = lab.hub("dpdk", spokes, cores=two_cores(), port={"device": f"{AF_PACKET_DEVICE},qpairs=2"}).start()
    assert hub.status()["engine"]["ports"][0]["queues"] == 2
    peers = lab.peers(hub, *spokes)
    for sender, receiver in zip(peers, peers[1:] + peers[:1]):
        sender.assert_reaches(receiver)
        sender.assert_reaches(receiver, MIXED_SIZES)

    a, b = peers[:2]
    packet = a.packet(b.address)
    datagram = a.seal(packet)
    for peer in peers:  # from twelve ports, so on both queues
        peer.udp.sendto(datagram, a.hub)
    hub.await_counter("udp_rejected_replay", len(peers) - 1)
    assert b.receive() == packet
    hub.await_counter("relay_packets", len(peers) * (1 + len(MIXED_SIZES)) + 1)


def test_a_polling_worker_relays(lab):
    hub = lab.hub("dpdk")
    hub.config["dataplane"]["idle"] = "poll"
    a, b = lab.peers(hub.start(), 2, 3)
    a.assert_reaches(b, MIXED_SIZES)


def test_answers_leave_from_the_address_and_port_that_were_dialled(lab, engine):
    addresses, ports = (HUB, "203.0.113.11"), list(range(5001, 5009))
    hub = lab.hub(engine, addresses=addresses, listen_ports=ports).start()
    near, far = lab.peer(2), lab.peer(3, BEYOND_GATEWAY)
    near.hub = (HUB, ports[0])
    lab.call_in(hub, near)
    for far.hub in ((address, port) for port in ports for address in addresses):
        far.assert_reaches(near)
        near.assert_reaches(far)
        assert (near.last_source, far.last_source) == (near.hub, far.hub)


def test_a_peer_without_an_endpoint_is_unreachable_until_it_calls(lab, engine):
    hub = lab.hub(engine).start()
    a, b = lab.peer(2), lab.peer(3)
    a.send(a.packet(b.address))
    hub.await_counter("drop_udp_no_endpoint", 1)
    lab.call_in(hub, b)
    a.assert_reaches(b)


def test_a_configured_endpoint_is_reached_before_it_has_called(lab, engine):
    """The first packet has to wait for the gateway's MAC address."""
    a, b = lab.peer(2), lab.peer(3, BEYOND_GATEWAY)
    hub = lab.hub(engine)
    hub.config["peers"][1]["endpoint"] = f"gateway.test:{b.udp.getsockname()[1]}"
    hub.host.sh(f"echo '{BEYOND_GATEWAY} gateway.test' >>/etc/hosts")
    hub.start()
    wait_for(lambda: BEYOND_GATEWAY in hub.peer(3)["endpoint"], "the name to resolve")
    a.assert_reaches(b)


def test_a_spoke_finds_a_hub_whose_name_resolves_only_later(lab):
    hub = lab.hub("socket").start()
    spoke = lab.spoke(2, endpoint=f"hub.test:{PORT}").start()
    wait_for(lambda: "hub.test" in spoke.log, "a warning about the name")
    spoke.host.sh(f"echo '{HUB} hub.test' >>/etc/hosts")
    hub.await_peers(2)
