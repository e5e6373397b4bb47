"""Devices that are deleted under a running node."""

from lab.network import overlay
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
