"""The way between a spoke and its hub changes."""

import pytest
from lab.network import BEYOND_GATEWAY, GATEWAY, HUB, PORT, overlay
from lab.stream import Stream
from lab.traffic import assert_pings
from lab.waiting import wait_for

every_port = pytest.mark.parametrize("kind", ["socket", "dpdk", "shared"])
SECOND = "203.0.113.11"


def drop_what_nat_did_not_expect(lab):
    lab.router.sh("""nft 'add table wall; add chain wall through { type filter hook forward priority 0; }'
                     nft add rule wall through ip daddr 192.168.0.0/16 ct state != established drop""")


@every_port
def test_a_spoke_hears_from_the_address_and_port_that_it_dialled(lab, kind):
    hub = lab.hub(kind, addresses=(HUB, SECOND), keepalive_secs=1).start()
    spoke = lab.spoke(2, behind_nat=True, endpoint=f"{SECOND}:18023")
    drop_what_nat_did_not_expect(lab)
    _, b = lab.join(hub, spoke, lab.spoke(3))
    assert_pings(b, overlay(2))
    heard = spoke.counter("keepalive_rx")
    wait_for(lambda: spoke.counter("keepalive_rx") > heard, "a keepalive from the hub")
    assert spoke.peer(1)["endpoint"] == f"{SECOND}:18023"


@pytest.mark.parametrize("kind", ["dpdk", "shared"])
def test_a_reply_leaves_by_the_uplink_whose_address_was_dialled(lab, kind):
    hub = lab.hub(kind)
    lab.router.sh(f"""
        ip link add uplink up type veth peer name eth1 netns {hub.host.pid}
        ip address add 192.0.2.254/24 dev uplink
        ethtool -K uplink tx off
        nft 'add table isp; add chain isp in {{ type filter hook prerouting priority -300; }}'
        nft add rule isp in iifname br0 ip saddr 192.0.2.1 drop
        nft add rule isp in iifname uplink ip saddr {HUB} drop""")
    port = {"device": "eth1"}
    if kind == "shared":
        hub.host.sh("ip address add 192.0.2.1/24 dev eth1; ip link set eth1 up")
        hub.host.sh("ip route add default via 192.0.2.254 metric 9")
    else:
        port |= {"address": "192.0.2.1/24", "gateway": "192.0.2.254"}
    hub.config["dataplane"]["ports"].append(port)
    hub.start()
    a, b = lab.peer(2, BEYOND_GATEWAY), lab.peer(3, BEYOND_GATEWAY)
    b.hub = ("192.0.2.1", PORT)
    lab.call_in(hub, a, b)
    a.assert_reaches(b)
    b.assert_reaches(a)
    assert (a.last_source, b.last_source) == (a.hub, b.hub)


@every_port
@pytest.mark.parametrize("announced", [True, False])
def test_traffic_follows_a_router_whose_mac_changes(lab, kind, announced):
    hub = lab.hub(kind).start()
    device = hub.host.sh("ip -oneline route show default").split()[4]
    # Without an announcement the kernel has to notice, which at its defaults takes up to a minute.
    hub.host.sh(f"""cd /proc/sys/net/ipv4/neigh/{device}
                    echo 1 >delay_first_probe_time; echo 100 >retrans_time_ms; echo 500 >base_reachable_time_ms
                    ip neighbour flush dev {device}""")
    a, b = lab.peer(2, BEYOND_GATEWAY), lab.peer(3, BEYOND_GATEWAY)
    lab.call_in(hub, a, b)
    a.assert_reaches(b)
    routes, mac = hub.host.sh("ip -4 route"), hub.host.links()[device]["address"]

    if announced:
        hub.host.sh(f"echo 3600 >/proc/sys/net/ipv4/neigh/{device}/delay_first_probe_time")
    lab.router.sh(f"""
        echo {int(announced)} >/proc/sys/net/ipv4/conf/br0/arp_notify
        ip link set br0 address 02:00:00:00:01:fe
        ip neighbour replace {HUB} lladdr {mac} dev br0""")
    with Stream(a, b) as stream:
        stream.await_more()
    assert "02:00:00:00:01:fe" in hub.host.sh(f"ip neighbour show {GATEWAY}")
    assert hub.host.sh("ip -4 route") == routes


@pytest.mark.parametrize("kind", ["dpdk", "shared"])
@pytest.mark.parametrize("change", ["mac", "mtu", "new interface"])
def test_the_engine_follows_its_interface(lab, kind, change):
    hub = lab.hub(kind).start()
    a, b = lab.peers(hub, 2, 3)
    a.assert_reaches(b)
    if change == "new interface":
        lab.router.sh("ip link delete to-hub")
        wait_for(lambda: "the link of eth0 is down" in hub.status()["warnings"], "the warning")
        lab.router.sh(f"ip link add to-hub up master br0 type veth peer name eth0 netns {hub.host.pid}")
        if kind == "shared":
            hub.host.sh(f"ip address add {HUB}/24 dev eth0; ip link set eth0 up")
    else:
        hub.host.sh("ip link set eth0 " + ("address 02:00:00:00:00:01" if change == "mac" else "mtu 1400"))

    link = hub.host.links()["eth0"]
    expected = {"mac": link["address"], "mtu": link["mtu"], "link": "up"}
    wait_for(lambda: expected.items() <= hub.status()["engine"]["ports"][0].items(), "a new engine")
    lab.router.sh("ip neighbour flush dev br0")
    with Stream(a, b) as stream:
        stream.await_more()
    assert "eth0 has changed" in hub.log


def test_a_spoke_that_is_killed_and_returns_on_a_new_port_is_reached_at_once(lab, engine):
    hub = lab.hub(engine).start()
    spoke = lab.spoke(2, keepalive_secs=600)
    lab.join(hub, spoke)
    [b] = lab.peers(hub, 3)
    spoke.kill()
    spoke.config["listen_ports"] = [PORT + 100]
    spoke.start().apply_plan()
    wait_for(lambda: hub.peer(2)["endpoint"] == f"203.0.113.2:{PORT + 100}", "the first keepalive")
    b.send(b.packet(overlay(2)))
    spoke.await_counter("tun_tx_packets", 1)


def test_a_spoke_that_slept_past_its_nat_mapping_is_reached_again(lab, engine):
    hub = lab.hub(engine).start()
    spoke = lab.spoke(2, behind_nat=True)
    lab.router.sh("cd /proc/sys/net/netfilter; for t in timeout timeout_stream; do echo 2 >nf_conntrack_udp_$t; done")
    _, b = lab.join(hub, spoke, lab.spoke(3))
    with spoke.asleep():
        wait_for(lambda: "192.168.2.2" not in lab.router.sh("cat /proc/net/nf_conntrack"), "the mapping to expire")
    assert_pings(b, overlay(2))


def test_a_spoke_whose_address_changes_under_load_is_followed(lab, engine):
    hub = lab.hub(engine).start()
    a, b = lab.join(hub, lab.spoke(2, keepalive_secs=600), lab.spoke(3))
    a.spawn("ping", "-i", "0.002", "-w", "30", overlay(3), log=lab.folder / "ping.txt")
    a.sh("ip -4 address flush dev eth0; ip address add 203.0.113.22/24 dev eth0")
    wait_for(lambda: hub.peer(2)["endpoint"] == f"203.0.113.22:{PORT}", "the new endpoint")
    assert_pings(b, overlay(2))
