"""Devices that are deleted, or lose their link, under a running node."""

import signal

from lab.network import GATEWAY, HUB, overlay
from lab.traffic import assert_connected
from lab.waiting import wait_for


def settings(host, device):
    link = host.links()[device]
    return (link["ifindex"], link["mtu"], link["flags"], host.sh(f"""
        ip -brief address show dev {device} scope global
        ip -4 route show table all dev {device}
        ip -6 route show table all dev {device} protocol boot""").split())


def test_a_deleted_tun_returns_with_its_addresses_and_routes(lab, engine):
    hub = lab.hub(engine, spokes=(2,), local_tun_ip=f"{overlay(1)}/24").start()
    hub.apply_plan()
    hub.host.sh("""
        ip link set axle0 mtu 1400
        ip address add 10.8.0.1/24 dev axle0
        ip address add fd00::1/64 dev axle0
        ip route add 172.16.0.0/12 dev axle0 metric 7
        ip route add 10.7.0.0/16 via 172.16.0.9 dev axle0 table 100 onlink
        ip route add 10.6.0.0/16 via 10.8.0.9
        ip route add fd01::/64 dev axle0""")
    hub.cli(f"policy add --src 0.0.0.0/0 --dst {overlay(1)}/32 --action forward --target 0")
    [spoke] = lab.join(hub, lab.spoke(2))
    before = settings(hub.host, "axle0")

    for times in (1, 2):
        hub.host.sh("ip link delete axle0")
        wait_for(lambda: hub.log.count("axle0 was deleted, and is back with its addresses") == times, "the TUN")
        assert settings(hub.host, "axle0") == before
        assert_connected(hub.host, overlay(1), spoke, overlay(2), mtu=1400)


def test_a_tun_whose_name_was_taken_returns_when_it_is_free(lab, engine):
    hub = lab.hub(engine).start()
    a, b = lab.peers(hub, 2, 3)
    hub.process.send_signal(signal.SIGSTOP)
    hub.host.sh("ip link delete axle0; ip link add axle0 type bridge")
    hub.process.send_signal(signal.SIGCONT)
    wait_for(lambda: "axle0 was deleted" in str(hub.status()["warnings"]), "a warning")
    a.assert_reaches(b)

    hub.host.sh("ip link delete axle0")
    wait_for(lambda: hub.status()["warnings"] == [], "the TUN")
    assert "POINTOPOINT" in hub.host.links()["axle0"]["flags"]


def test_a_deleted_twin_returns(lab):
    hub = lab.hub("dpdk").start()
    a, b = lab.peers(hub, 2, 3)
    hub.host.sh(f"ip route add 192.0.2.0/24 via {GATEWAY}; ip link delete axle0p0")
    wait_for(lambda: "axle0p0 was deleted, and is back with" in hub.log, "the twin")
    assert f"192.0.2.0/24 via {GATEWAY} dev axle0p0" in hub.host.sh("ip route")
    assert_connected(lab.router, GATEWAY, hub.host, HUB)
    a.assert_reaches(b)


def test_devices_that_were_deleted_without_axled_return_with_the_next(lab):
    hub = lab.hub("dpdk").start()
    a, b = lab.peers(hub, 2, 3)
    hub.kill()
    hub.host.sh("ip link delete axle0; ip link delete axle0p0")
    assert "adopting" in hub.start().log
    assert {"axle0", "axle0p0"} <= hub.host.links().keys()
    a.assert_reaches(b)


def test_a_lost_link_is_reported_and_shows_on_the_twin(lab):
    hub = lab.hub("dpdk").start()
    a, b = lab.peers(hub, 2, 3)
    for state, flag, warnings in (("down", "NO-CARRIER", ["the link of eth0 is down"]), ("up", "LOWER_UP", [])):
        lab.router.sh(f"ip link set to-hub {state}")
        wait_for(lambda: flag in hub.host.links()["axle0p0"]["flags"] and f"the link of eth0 is {state}" in hub.log,
                 "the carrier and the log")
        assert hub.status()["warnings"] == warnings
    assert_connected(lab.router, GATEWAY, hub.host, HUB)
    a.assert_reaches(b)
