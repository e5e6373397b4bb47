"""IPv6 inside the tunnel."""

import socket

from lab.examples import example
from lab.network import overlay
from lab.traffic import assert_connected, assert_pings
from lab.waiting import wait_for


def addresses(node_id):
    return [f"{overlay(node_id)}/24", f"fd00::{node_id}/64"]


def dual_stack_mesh(lab, engine, **spoke_settings):
    hub = lab.hub(engine, **example(lab, "ipv6/hub.json")).start()
    a = lab.spoke(2, **example(lab, "ipv6/spoke.json") | spoke_settings).start()
    b = lab.spoke(3, local_tun_ip=addresses(3), **spoke_settings)
    del b.config["peers"][0]["allowed_src"]
    lab.join(hub, b)
    hub.await_peers(2)
    return hub, a, b


def test_both_families_pass_the_hub_and_reach_it(lab, engine):
    hub, a, b = dual_stack_mesh(lab, engine)
    assert_connected(a.host, "fd00::2", b.host, "fd00::3")
    assert_pings(a.host, overlay(3))
    assert a.counter("offload_tun_rx") and b.counter("offload_tun_tx")

    hub.cli("policy add --src ::/0 --dst fd00::1/128 --action forward --target 0")
    hub.cli("save")
    hub.restart()
    assert_connected(a.host, "fd00::2", hub.host, "fd00::1")
    assert "to       peer 3" in hub.cli("explain fd00::2 fd00::3")


def test_a_spoke_cannot_send_from_anothers_address(lab, engine):
    hub, a, _ = dual_stack_mesh(lab, engine)
    a.host.sh("ip address add fd00::77/128 dev axle0")
    forged = a.host.socket(socket.AF_INET6)
    forged.bind(("fd00::77", 0))
    forged.sendto(b"x", ("fd00::3", 9))
    hub.await_counter("drop_udp_spoof", 1)
    assert hub.counter("relay_packets") == 0


def test_a_kernel_learns_the_mtu_from_the_hubs_answer(lab, engine):
    lab.mtu = 1700
    hub, a, _ = dual_stack_mesh(lab, engine, local_tun_mtu=1600)
    a.host.socket(socket.AF_INET6).sendto(bytes(1500), ("fd00::3", 9))
    wait_for(lambda: "mtu 1436" in a.host.sh("ip route get fd00::3"), "the path's MTU")
    assert hub.counter("icmp_too_big") == 1


def test_a_reload_turns_it_on(lab, engine):
    hub = lab.hub(engine).start()
    a, b = (lab.spoke(n, local_tun_ip=f"fd00::{n}/64") for n in (2, 3))
    for spoke in (a, b):
        spoke.config["peers"][0]["allowed_src"] = "fd00::/64"
    lab.join(hub, a, b)
    a.apply_plan()
    a.host.socket(socket.AF_INET6).sendto(b"x", ("fd00::3", 9))
    hub.await_counter("drop_udp_not_ipv4", 1)
    assert "drops all IPv6" in hub.try_cli("policy add --src ::/0 --dst fd09::/64").stderr

    for peer in hub.config["peers"]:
        peer["allowed_src"] = f"fd00::{peer['id']}/128"
    hub.reload()
    assert_pings(a.host, "fd00::3")


def test_a_stop_takes_only_its_own_addresses_and_routes_away(lab):
    spoke = lab.spoke(2, local_tun_ip=addresses(2), remote_routes="fd07::/48", auto_configure=True)
    spoke.host.sh("ip tuntap add axle0 mode tun; ip address add fd08::1/64 dev axle0")
    spoke.start()
    assert "fd07::/48 dev axle0 proto 65" in spoke.host.sh("ip -6 route")
    spoke.config |= {"local_tun_ip": "fd00::9/64", "remote_routes": "fd06::/48"}
    spoke.reload()
    state = spoke.host.sh("ip -6 route; ip -brief address")
    assert all(part in state for part in ("fd06::/48", "fd00::9/64", "fd08::1/64"))
    assert "fd07::" not in state and "fd00::2/" not in state
    spoke.stop()
    state = spoke.host.sh("ip -6 route; ip -brief address")
    assert "fd00::" not in state and "fd06::" not in state
