"""`axle mtu-probe` across a router that drops large packets, and says nothing."""

import json

import pytest
from lab.host import PROGRAMS
from lab.network import HUB, overlay
from lab.traffic import assert_pings, assert_tcp_carries
from lab.waiting import wait_for

PROBE_PORT = 18029
FILTER = "nft 'add table hole; add chain hole through {{ type filter hook forward priority 0; {} }}'"
NO_ICMP = "nft 'add table quiet; add chain quiet out { type filter hook output priority 0; ip protocol icmp drop; }'"


def listen(node, seconds=60):
    log = node.host.folder / f"{node.host.name}-probe.log"
    process = node.host.spawn(f"{PROGRAMS}/axle", "mtu-probe", "--listen", PROBE_PORT, "--seconds", seconds, log=log)
    wait_for(lambda: "answering" in log.read_text(), "the far end")
    return process, log


def probe(node, address=HUB):
    return json.loads(node.cli(f"mtu-probe --json {address}:{PROBE_PORT}"))


def test_the_value_that_it_names_makes_the_tunnel_work(lab, engine):
    hub, spoke, other = lab.hub(engine).start(), lab.spoke(2, behind_nat=True), lab.spoke(3)
    lab.router.sh(NO_ICMP + "\n" + FILTER.format(
        "iifname to-spoke2 meta length gt 1124 drop; oifname to-spoke2 meta length gt 1124 drop;"))
    spoke.host.sh("ethtool -K eth0 tx off")
    if engine == "socket":
        hub.host.sh("ethtool -K eth0 tx off")
    lab.join(hub, spoke, other)
    listen(hub)
    assert spoke.cli(f"mtu-probe {HUB}:{PROBE_PORT}") == (
        f'The path to {HUB}:{PROBE_PORT} and back carries 1124 bytes.\nSet "local_tun_mtu": 1060\n')
    listen(other)
    assert probe(spoke, overlay(3)) == {"endpoint": f"{overlay(3)}:{PROBE_PORT}", "interface": "axle0",
                                        "through_tunnel": True, "path_mtu": 1060, "local_tun_mtu": 1060}
    assert hub.counter("drop_udp_unknown_peer") == hub.counter("drop_udp_auth_or_invalid") == 0

    spoke.config["local_tun_mtu"] = 1060
    spoke.restart()
    spoke.apply_plan()
    assert_pings(spoke.host, overlay(3), 1060)
    assert_tcp_carries(other.host, spoke.host, overlay(2), 1 << 20)


NARROW = "ip route replace 203.0.113.0/24 dev br0 mtu 1301"
CLEARS_DF = "nft 'add table t; add chain t c { type filter hook prerouting priority 0; ip frag-off set 0; }'"


@pytest.mark.parametrize("path, mtu", [
    ("", 1500), (NARROW, 1301), (f"{NARROW}; {NO_ICMP}", 1301),
    (FILTER.format("oifname to-spoke2 meta length gt 1499 drop;"), 1499),
    (FILTER.format("meta length gt 576 drop; udp dport 18029 numgen inc mod 7 0 drop;"), 576),
    (f"{NARROW}; {CLEARS_DF}", 1301)],
    ids=["clear", "icmp", "silent", "narrow way back", "lossy", "clears DF"])
def test_paths(lab, path, mtu):
    second_address = "203.0.113.100"
    hub, spoke = lab.hub("socket", addresses=(HUB, second_address)), lab.spoke(2, behind_nat=True)
    lab.router.sh(path)
    spoke.host.sh(f"echo '{second_address} hub.example' >>/etc/hosts")
    listen(hub)
    answer = json.loads(spoke.cli(f"mtu-probe --json --timeout-ms 300 hub.example:{PROBE_PORT}"))
    assert (answer["path_mtu"], answer["local_tun_mtu"]) == (mtu, mtu - 64)


def test_the_far_end_answers_only_probes_with_no_more_than_it_got_and_ends(lab):
    process, log = listen(lab.hub("socket"), seconds=2)
    udp = lab.router.socket()
    for datagram in b"", b"axlemtu?", b"axlemtu!" + bytes(50), bytes(100), b"axlemtu?12345678":
        udp.sendto(datagram, (HUB, PROBE_PORT))
    assert udp.recv(2000) == b"axlemtu!12345678"
    assert process.wait(20) == 0 and "answered 1 probe(s)" in log.read_text()


def test_mistakes(lab):
    hub, spoke = lab.hub("socket").start(), lab.spoke(2)
    for node, words, code, error in [
            (spoke, f"{HUB}:18020 --timeout-ms 20", 1, "does not answer; run `axle mtu-probe --listen"),
            (spoke, f"{HUB}:{PROBE_PORT} --timeout-ms 100", 1, "Connection refused"),
            (spoke, "nowhere.example:1", 1, "cannot look up"), (hub, "--listen 18020", 1, "choose another"),
            (spoke, HUB, 2, "a host and a port"), (spoke, "", 2, "either"),
            (spoke, f"{HUB}:1 --seconds 1", 2, "goes with")]:
        result = node.try_cli(f"mtu-probe {words}")
        assert result.returncode == code and error in result.stderr, result
