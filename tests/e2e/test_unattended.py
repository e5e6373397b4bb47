"""What a node does by itself: it sets its host up, talks to systemd, and logs its peers."""

import json
import signal
import socket

from lab.network import GATEWAY, HUB, overlay
from lab.traffic import assert_pings
from lab.waiting import wait_for


def routes(host):
    return {route["dst"] for route in json.loads(host.sh("ip -4 -json route show dev axle0"))}


def test_auto_configure_applies_the_plan_and_follows_a_reload(lab):
    hub = lab.hub("socket").start()
    spoke = lab.spoke(2, auto_configure=True, remote_routes=["10.0.0.0/24", "172.16.0.0/16"]).start()
    lab.join(hub, lab.spoke(3))
    assert_pings(spoke.host, overlay(3), 1436)
    assert routes(spoke.host) == {"10.0.0.0/24", "10.0.0.0/8", "172.16.0.0/16"}

    spoke.host.sh("ip route add 192.168.99.0/24 dev axle0")
    spoke.config["remote_routes"][1] = "172.17.0.0/16"
    assert spoke.reload() == "changed remote_routes\n"
    wanted = {"10.0.0.0/24", "10.0.0.0/8", "172.17.0.0/16", "192.168.99.0/24"}
    assert routes(spoke.host) == wanted
    spoke.host.sh("ip link delete axle0")
    wait_for(lambda: "is back" in spoke.log, "the TUN")
    assert routes(spoke.host) == wanted

    spoke.config["local_tun_ip"] = "10.0.0.22/24"
    spoke.reload()
    assert spoke.host.sh("ip -4 -brief address show dev axle0").split()[2:] == ["10.0.0.22/24"]
    assert routes(spoke.host) == wanted

    spoke.config["auto_configure"] = False
    spoke.reload()
    assert routes(spoke.host) == wanted


def test_without_it_the_host_stays_as_it_is(lab):
    spoke = lab.spoke(2).start()
    spoke.config["remote_routes"] = ["172.16.0.0/16"]
    assert "--print-network-plan" in spoke.reload()
    assert routes(spoke.host) == set() and "inet " not in spoke.host.sh("ip address show dev axle0")


def test_a_stop_undoes_it_on_a_device_that_stays(lab):
    spoke = lab.spoke(2, auto_configure=True)
    spoke.host.sh("ip tuntap add axle0 mode tun; ip link set axle0 up; ip address add 192.168.99.1/24 dev axle0")

    def settings():
        return spoke.host.links()["axle0"]["mtu"], routes(spoke.host), spoke.host.sh("ip -4 -brief address").split()[-1]

    before = settings()
    spoke.start()
    assert settings() != before
    spoke.stop()
    assert settings() == before


def test_a_route_that_another_device_has_is_left_out_and_one_over_the_hub_kept_apart(lab):
    spoke = lab.spoke(2, behind_nat=True, auto_configure=True, remote_routes=["192.168.2.0/24", "203.0.113.0/24"])
    spoke.host.sh("ip address change 192.168.2.2/24 dev eth0 metric 600")
    [taken] = spoke.start().status()["warnings"]
    assert "192.168.2.0/24" in taken and "another device" in taken
    assert routes(spoke.host) == {"10.0.0.0/24", "10.0.0.0/8"}

    def devices():
        return [json.loads(spoke.host.sh(f"ip -json route get {to}"))[0]["dev"] for to in (HUB, "203.0.113.9")]

    assert devices() == ["eth0", "axle0"]
    spoke.config["peers"][0]["endpoint"] = "203.0.113.9:18020"
    spoke.reload()
    assert devices() == ["axle0", "eth0"]
    spoke.config["peers"][0]["endpoint"] = "192.0.2.9:18020"
    spoke.reload()
    assert "203.0.113.0/24" in routes(spoke.host) and len(spoke.host.sh("ip rule").splitlines()) == 3


def test_the_next_axled_takes_the_routes_over(lab):
    hub = lab.hub("dpdk", auto_configure=True).start()
    hub.stop(signal.SIGUSR2)
    assert routes(hub.host) == {overlay(2), overlay(3)}
    hub.config["peers"].pop()
    assert routes(hub.start().host) == {overlay(2)}


def test_systemd_hears_of_each_state_and_the_watchdog_is_fed(lab, engine):
    hub = lab.hub(engine)
    manager = hub.host.socket(socket.AF_UNIX)
    manager.bind("\0manager")
    hub.env |= {"NOTIFY_SOCKET": "@manager", "WATCHDOG_USEC": "300000"}

    def next_state():
        return next(state for _ in range(500) if (state := manager.recv(100)) != b"WATCHDOG=1").split()[0]

    hub.start()
    assert [manager.recv(100) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
    hub.reload()
    assert [next_state(), next_state()] == [b"RELOADING=1", b"READY=1"]
    hub.stop()
    assert next_state() == b"STOPPING=1"


def test_the_log_tells_of_a_peer_that_comes_and_moves(lab):
    hub = lab.hub("socket")
    hub.config["peers"][0]["name"] = "laptop"
    a = lab.peer(2, port=4000)
    lab.call_in(hub.start(), a)
    wait_for(lambda: f"peer 2 (laptop) is online at {GATEWAY}:4000\n" in hub.log, "the line")
    lab.peer(2, port=4001).send_keepalive()
    wait_for(lambda: f"peer 2 (laptop) has moved from {GATEWAY}:4000 to {GATEWAY}:4001\n" in hub.log, "the line")
