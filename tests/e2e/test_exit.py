"""Hubs and spokes that let their clients out."""

import re
import socket
from pathlib import Path

import pytest
from lab.internet import (GATEWAY6, PRIVATE, WEB, Capture, Internet, findings_of, is_refused, overlay6, public,
                          settings_of, source_seen, try_to_leak, warnings_of)
from lab.network import GATEWAY, HUB, PORT, overlay
from lab.traffic import assert_pings
from lab.waiting import PATIENCE, wait_for

TOP = Path(__file__).resolve().parents[2]
# Each drops what is forwarded, in both families.
FIREWALLS = {
    "nftables": "nft 'add table inet f; add chain inet f pass { type filter hook forward priority 0; policy drop; }'",
    "iptables": "iptables -P FORWARD DROP; ip6tables -P FORWARD DROP",
    "iptables-legacy": "iptables-legacy -P FORWARD DROP; ip6tables-legacy -P FORWARD DROP",
}


@pytest.fixture
def net(lab):
    return Internet(lab)


def test_clients_reach_no_private_network_unless_it_is_allowed(net, engine):
    hub, client = net.hub(engine, exit=True), net.client()
    inner = net.lan_host(hub.host, "inner", 30)
    net.join(net.start(hub), client)
    assert net.sources_of(client.host) == public(1)
    closed = [*PRIVATE, "192.168.30.9", "fd00:30::9", "192.168.30.1", "fd00:30::1", GATEWAY6, public(1)[6]]
    hub.host.sh("echo 0 | tee /proc/sys/net/ipv4/icmp_ratelimit /proc/sys/net/ipv6/icmp/ratelimit")
    assert [address for address in closed if not is_refused(client.host, address)] == []
    for address in (overlay(1), overlay6(1)):
        assert not is_refused(client.host, address)

    hub.config["exit"] = {"allow": ["192.168.30.0/24", "fd00:30::/64", "172.16.9.9/32"]}
    assert "changed exit" in hub.reload()
    assert source_seen(client.host, inner, "192.168.30.9") == "192.168.30.1"
    assert source_seen(client.host, inner, "fd00:30::9") == "fd00:30::1"
    assert source_seen(client.host, net.router, "172.16.9.9") == HUB
    assert is_refused(client.host, "100.64.9.9")

    # A client's flow never takes the port of the tunnel.
    server, udp = net.router.socket(), client.host.socket()
    server.bind((WEB[4], 7))
    udp.bind(("", 18023))
    udp.sendto(b"there", (WEB[4], 7))
    _, source = server.recvfrom(64)
    server.sendto(b"back", source)
    assert udp.recv(64) == b"back" and source[1] != 18023


def test_an_exit_is_no_way_in_for_its_neighbours(net):
    hub, client = net.hub("socket", exit=True), net.client()
    inner = net.lan_host(hub.host, "inner", 30)
    net.join(hub.start(), client)
    net.router.sh(f"ip route add 10.0.0.0/24 via {HUB}; ip route add 192.168.30.0/24 via {HUB}")
    wire = Capture(inner, "eth0")
    try_to_leak(net.router, overlay(2), "192.168.30.9")
    try_to_leak(inner, overlay(2), overlay6(2))
    assert_pings(client.host, WEB[4])
    assert client.counter("tun_tx_packets") == 3 and wire.take() == set()
    hub.config["exit"] = {"allow": "192.168.30.0/24"}
    hub.reload()
    assert_pings(inner, overlay(2))


@pytest.mark.parametrize("end", ["stop", "crash", "reload", "reload without auto_configure"])
def test_an_exit_puts_back_what_it_changed(net, end):
    hub = net.hub("socket", exit=True, **({} if "without" in end else {"auto_configure": True}))
    hub.host.sh("""ip link add other type veth; cd /proc/sys/net
                   echo 1 | tee ipv4/conf/other/forwarding ipv6/conf/other/forwarding
                   echo 0 >ipv4/conf/all/accept_redirects""")
    before = settings_of(hub.host)
    hub.start()
    # So that it still learns its default route from its router.
    assert {"ipv4/ip_forward:1", "ipv6/conf/all/forwarding:1", "ipv6/conf/eth0/accept_ra:2",
            "ipv6/conf/default/accept_ra:2"} <= set(settings_of(hub.host))
    if end == "crash":
        hub.kill()
        hub.start().kill()
        assert "set net/ipv4/ip_forward back to 0" in hub.cli("down")
    elif "reload" in end:
        hub.config["exit"] = False
        hub.reload()
        assert [line for line in settings_of(hub.host) if "axle0" not in line] == before
        assert "10.0.0.1/24" in hub.host.sh("ip address show axle0")
    if hub.process:
        hub.stop()
    assert settings_of(hub.host) == before


def test_forwarding_that_was_on_stays_on_and_one_that_is_off_is_reported(net):
    hub = net.hub("socket", exit=True)
    hub.host.sh("echo 1 >/proc/sys/net/ipv4/ip_forward")
    before = settings_of(hub.host)
    hub.host.sh("mount --bind -o ro /proc/sys/net /proc/sys/net")
    assert re.fullmatch("net/ipv6/conf/all/forwarding is off.*Read-only file system", warnings_of(hub.start()))
    hub.stop()
    assert settings_of(hub.host) == before


def test_the_uplink_is_followed_or_named(net):
    hub, client = net.hub("socket", exit=True), net.client()
    net.router.sh(f"""ip link add wan up type veth peer name wan0 netns {hub.host.pid}
                      ip address add 198.51.100.129/25 dev wan""")
    hub.host.sh(f"""ip address add 198.51.100.130/25 dev wan0; ip link set wan0 up
                    ip route add 198.51.100.1 via {GATEWAY}; ip route delete default; ip -6 route delete default""")
    net.join(hub.start(), client)
    assert "the exit has no uplink" in warnings_of(hub)
    assert all(is_refused(client.host, address) for address in WEB.values())
    hub.host.sh("ip route add default via 198.51.100.129")
    wait_for(lambda: warnings_of(hub) == "", "the new uplink")
    assert source_seen(client.host, net.router, WEB[4]) == "198.51.100.130"

    hub.config["exit"] = {"uplink": ["eth0", "ppp0"]}
    assert "the exit's uplink ppp0 does not exist" in hub.reload()
    assert is_refused(client.host, WEB[4])
    assert source_seen(client.host, net.router, GATEWAY) == HUB


@pytest.mark.parametrize("firewall", FIREWALLS)
def test_beside_a_firewall_that_drops_it_names_the_commands_that_make_it_work(net, firewall):
    hub, client = net.hub("socket", exit=True), net.client()
    hub.host.sh(FIREWALLS[firewall])
    hub.write_config()
    assert any("drops what the exit's clients send" in finding for finding in findings_of(hub))
    net.join(hub.start(), client)
    assert "drops what the exit's clients send" in hub.log
    assert client.host.run("ping", "-c", 1, "-W", 0.1, WEB[4]).returncode == 1
    hub.host.sh("\n".join(re.findall("run `(.*?)`", warnings_of(hub))))
    if firewall == "iptables-legacy":  # which tells nobody of a change
        hub.reload()
    wait_for(lambda: warnings_of(hub) == "", "the warnings to go")
    assert net.sources_of(client.host) == public(1)
    assert is_refused(client.host, PRIVATE[0])


def test_a_hub_chooses_among_exits_for_each_client(net, engine):
    hub = net.hub(engine, spokes=(2, 3, 4))
    client, first, second = net.client(), net.exit_spoke(hub, 3, engine), net.exit_spoke(hub, 4)
    net.join(net.start(hub), client, first, second)
    assert net.sources_of(client.host) == public(3)
    assert is_refused(client.host, PRIVATE[0])

    hub.config["peers"][0]["exit_via"] = 4
    assert "exit_via" in hub.reload()
    assert net.sources_of(client.host) == public(4)

    # What the chosen exit cannot carry goes to no other.
    hub.config["peers"][2]["allowed_src"].remove("::/0")
    hub.reload()
    client.host.run("ping", "-c", 1, "-W", 0.1, WEB[6])
    hub.await_counter("drop_udp_drop_rule", 1)

    hub.config["exit"], hub.config["peers"][0]["exit_via"] = True, 1
    hub.reload()
    assert net.sources_of(client.host) == public(1)


@pytest.mark.parametrize("exit_id", [1, 3])
def test_unused_overlay_addresses_end_at_the_hub(net, exit_id):
    hub = net.hub("socket", spokes=(2, 3), exit=exit_id == 1)
    spokes = [net.client(), *([net.exit_spoke(hub, 3)] if exit_id == 3 else [])]
    net.join(hub.start(), *spokes)
    for address in (overlay(77), overlay6(77)):
        spokes[0].host.run("ping", "-c", 1, "-W", 0.1, address)
    hub.await_counter("drop_udp_drop_rule", 2)
    assert hub.counter("relay_packets") == hub.counter("tun_tx_packets") == 0


def test_an_exit_spoke_may_pose_as_the_internet_but_as_no_node(net, engine):
    hub = net.hub(engine, spokes=(2, 3, 4))
    client, exit_spoke = net.client(), net.exit_spoke(hub, 3)
    net.join(net.start(hub), client, exit_spoke)
    exit_spoke.host.sh("echo 1 | tee /proc/sys/net/ipv4/ip_nonlocal_bind /proc/sys/net/ipv6/ip_nonlocal_bind")
    for family, version, node in ((socket.AF_INET, 4, overlay), (socket.AF_INET6, 6, overlay6)):
        receiver = client.host.socket(family)
        receiver.bind((node(2), 7))
        for source in (node(1), node(4), WEB[version]):
            sender = exit_spoke.host.socket(family)
            sender.setsockopt(socket.SOL_IP, socket.IP_TRANSPARENT, 1)
            sender.bind((source, 7))
            sender.sendto(b"hello", (node(2), 7))
        assert receiver.recvfrom(64)[1][0] == WEB[version]
    assert hub.counter("drop_udp_spoof") == 4


def test_the_socks_recipe(net, engine):
    recipe = (TOP / "docs/exit.md").read_text()
    hub = net.hub(engine, spokes=(2, 3))
    client, proxy = net.client(full_tunnel=False, auto_configure=True), net.exit_spoke(hub, 3)
    net.join(net.start(hub), client, proxy)
    proxy.host.path("/run/hosts").write_text(f"{WEB[4]} example.com\n")
    proxy.host.spawn("sh", "-c", "exec " + re.search("(?m)^microsocks .*", recipe)[0], log=net.lab.folder / "socks.log")
    wait_for(lambda: "10.0.0.3:1080" in proxy.host.sh("ss -ltn"), "the proxy")
    assert not is_refused(net.router, public(3)[4]) and ":1080" not in proxy.host.sh("ss -ltn not src 10.0.0.3")

    listener = net.router.socket(kind=socket.SOCK_STREAM)
    listener.bind((WEB[4], 80))
    listener.listen()
    wire = Capture(net.router, "to-spoke2")
    curl = client.host.spawn("sh", "-c", re.search("(?m)^curl .*", recipe)[0], log=net.lab.folder / "curl.log")
    connection, source = listener.accept()
    with connection:
        assert b"Host: example.com" in connection.recv(4096) and source[0] == public(3)[4]
        connection.sendall(b"HTTP/1.0 200 OK\r\n\r\nwelcome")
    assert curl.wait(PATIENCE) == 0 and wire.take() == {(HUB, "udp", PORT)}
    assert source_seen(client.host, net.router, WEB[4]) == "192.168.2.2"
