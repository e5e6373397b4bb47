"""Whole networks behind spokes, and routes that could make a packet circle."""

import json
import re
from pathlib import Path

import pytest
from lab.internet import WEB, Capture, Internet, overlay6, public, settings_of, source_seen, warnings_of
from lab.network import HUB, PORT, overlay
from lab.traffic import assert_pings

CONFIG = Path(__file__).resolve().parents[2] / "config"


@pytest.fixture
def net(lab):
    return Internet(lab)


def take_example(node, path):
    text = re.sub(r"(?m)^\s*//.*", "", (CONFIG / path).read_text())
    example = json.loads(re.sub("REPLACE[A-Z-]*([AB])", lambda found: found[1] * 64, text))
    node.config = example | {key: node.config[key] for key in node.config.keys() & {"dataplane"}}
    return node


@pytest.mark.parametrize("how", ["plan", "auto_configure"])
def test_lan_to_lan_behind_two_spokes(net, engine, how):
    hub = take_example(net.hub(engine), "sites/hub.json")
    spokes = [take_example(net.client(2, engine), "sites/spoke-a.json"),
              take_example(net.client(3), "sites/spoke-b.json")]
    first, second = net.lan_host(spokes[0].host, "first", 20), net.lan_host(spokes[1].host, "second", 30)
    before = settings_of(spokes[0].host)
    for spoke in spokes:
        spoke.config["auto_configure"] = how == "auto_configure"
    net.join(hub.start(), *spokes)
    for spoke in spokes * 2 if how == "plan" else []:
        spoke.apply_plan()

    # One LAN has another default router, and so needs the plan's return routes.
    second.sh("ip route delete default; ip -6 route delete default")
    routes = re.findall(r"(?m)^#   (ip route add \S+) via", spokes[1].run_daemon("--print-network-plan").stdout)
    second.sh("\n".join(f"{route} via {'fd00:30::1' if ':' in route else '192.168.30.1'}" for route in routes))
    for here, there in (("192.168.20.9", "192.168.30.9"), ("fd00:20::9", "fd00:30::9")):
        assert source_seen(first, second, there) == here and source_seen(second, first, here) == there
    assert source_seen(spokes[0].host, second, "192.168.30.9") == overlay(2)
    assert source_seen(spokes[0].host, second, "fd00:30::9") == overlay6(2)

    if how == "auto_configure":
        assert warnings_of(spokes[0]) == ""
        spokes[0].stop()
        assert settings_of(spokes[0].host) == before


def test_the_examples_of_a_full_tunnel_through_a_spoke(net):
    hub = net.hub("socket", spokes=(2, 3))
    nodes = [take_example(net.client(), "full-tunnel/client.json"),
             take_example(net.exit_spoke(hub, 3), "full-tunnel/exit.json")]
    net.join(take_example(hub, "full-tunnel/hub.json").start(), *nodes)
    assert net.sources_of(nodes[0].host) == public(3)


@pytest.mark.parametrize("how", ["plan", "auto_configure", "name", "full_tunnel"])
def test_an_overlay_route_over_the_hubs_address_makes_no_loop(net, how):
    """B serves a network that holds the hub's outer address."""
    hub, served = net.hub("socket", spokes=(2, 3), exit=how == "full_tunnel"), "203.0.113.200"
    hub.config["peers"][1]["allowed_src"].append("203.0.0.0/16")
    a = net.client(full_tunnel=how == "full_tunnel", auto_configure=how != "plan", keepalive_secs=3600,
                   remote_routes=["10.0.0.0/24", "203.0.0.0/16"],
                   endpoint=f"{'hub.test' if how == 'name' else HUB}:{PORT}")
    a.config["peers"][0]["allowed_src"].append("203.0.0.0/16")
    a.host.path("/run/hosts").write_text(f"{HUB} hub.test\n")
    a.host.sh("ip route add 203.0.7.0/24 dev eth0")
    b = net.client(3, full_tunnel=False, auto_configure=True, local_routes=[f"{served}/32"])
    b.host.sh(f"ip address add {served} dev lo")
    before = settings_of(a.host)
    net.join(hub.start(), a, b)
    for _ in range(2 if how == "plan" else 0):
        a.apply_plan()

    assert_pings(a.host, served)
    assert [a.counter("udp_tx_packets"), a.counter("udp_rx_packets")] == [3, 3]
    assert "dev eth0" in a.host.sh("ip route get 203.0.7.7"), "a narrower route still wins"
    a.stop()
    if how == "plan":
        a.cli("down")
    assert settings_of(a.host) == before


@pytest.mark.parametrize("how", ["plan", "auto_configure"])
def test_nor_does_one_over_its_ipv6_address(net, how):
    hub, served, network = net.hub("socket", spokes=(2, 3)), "2001:db8:113:1::7", "2001:db8:113::/48"
    hub.config["peers"][1]["allowed_src"].append(network)
    a = net.client(full_tunnel=False, auto_configure=how != "plan", remote_routes=[network],
                   endpoint=f"[{public(1)[6]}]:{PORT}")
    a.config["peers"][0]["allowed_src"].append(network)
    b = net.client(3, full_tunnel=False, auto_configure=True, local_routes=[f"{served}/128"])
    b.host.sh(f"ip address add {served} dev lo")
    net.join(hub.start(), a, b)
    if how == "plan":
        a.apply_plan()
    assert_pings(a.host, served)
    assert [a.counter("udp_tx_packets"), a.counter("udp_rx_packets")] == [3, 3]


def test_an_unused_address_of_a_site_does_not_circle_through_the_exit(net, engine):
    """A offers a /24 that its host has no route to, and B offers /0."""
    hub = net.hub(engine, spokes=(2, 3))
    hub.config["peers"][0]["allowed_src"] += ["192.0.2.0/24", "2001:db8:80::/64"]
    a = net.client(local_routes=["10.0.0.2/32", "192.0.2.0/24", "2001:db8:80::/64"])
    b = net.exit_spoke(hub, 3, remote_routes=["10.0.0.0/24", "fd00::/64", "192.0.2.0/24", "2001:db8:80::/64"])
    net.join(net.start(hub), a, b)
    wire = Capture(net.router, "to-spoke2")
    for address in WEB.values():
        b.host.run("ping", "-c", 1, "-W", 0.1, address)
    a.await_counter("drop_tun_local_loop", 2)
    assert a.counter("tun_tx_packets") == 2 and hub.counter("relay_packets") <= 4  # with ICMP's redirects
    assert wire.take() == {(HUB, "udp", PORT)}
