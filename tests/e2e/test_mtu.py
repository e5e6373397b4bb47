"""Packets that are too large for the tunnel, or for the path under it."""

import socket

import pytest
from lab.network import overlay
from lab.traffic import assert_pings, assert_tcp_carries

NO_ICMP = "nft 'add table f; add chain f out { type filter hook output priority 0; ip protocol icmp drop; }'"


def lan_behind(lab, spoke, subnet):
    """A host with an MTU of 1500, to which the spoke sends no ICMP."""
    lan = lab.host(f"lan{subnet}")
    spoke.host.sh(f"""
        ip link add lan up type veth peer name eth0 netns {lan.pid}
        ip address add 172.16.{subnet}.1/24 dev lan
        echo 1 >/proc/sys/net/ipv4/ip_forward
        {NO_ICMP}""")
    lan.sh(f"ip address add 172.16.{subnet}.2/24 dev eth0; ip link set eth0 up")
    lan.sh(f"ip route add default via 172.16.{subnet}.1")
    return lan


@pytest.mark.parametrize("clamps", [True, False])
def test_tcp_between_lans_completes_without_icmp(lab, clamps):
    hub = lab.hub("socket")
    for peer in hub.config["peers"]:
        peer["allowed_src"] = f"172.16.{peer['id']}.0/24"
    spokes = [lab.spoke(n, local_routes=[f"172.16.{n}.0/24"], remote_routes=["172.16.0.0/16"], clamp_mss=clamps)
              for n in (2, 3)]
    for spoke in spokes:
        spoke.config["peers"][0]["allowed_src"] = "172.16.0.0/16"
    first, second = (lan_behind(lab, spoke, n) for n, spoke in enumerate(spokes, 2))
    lab.join(hub.start(), *spokes)

    listener = second.socket(kind=socket.SOCK_STREAM)
    listener.bind(("172.16.3.2", 80))
    listener.listen()
    client = first.socket(kind=socket.SOCK_STREAM)
    client.connect(listener.getsockname())
    timestamps = 12
    assert client.getsockopt(socket.SOL_TCP, socket.TCP_MAXSEG) + timestamps == (1396 if clamps else 1460)
    if clamps:
        assert_tcp_carries(first, second, "172.16.3.2")
        assert_tcp_carries(second, first, "172.16.2.2")


@pytest.mark.parametrize("passes_fragments", [True, False])
def test_tcp_completes_over_a_path_of_1124_bytes(lab, engine, passes_fragments):
    hub, spoke = lab.hub(engine).start(), lab.spoke(2, behind_nat=True)
    if passes_fragments:
        lab.router.sh("ip route replace 203.0.113.0/24 dev br0 mtu 1124")
        lab.router.sh("ip route replace 192.168.2.0/24 dev to-spoke2 mtu 1124")
    else:
        lab.router.sh("""nft 'add table hole; add chain hole through { type filter hook forward priority 0; }'
                         nft add rule hole through iifname to-spoke2 meta length gt 1124 drop
                         nft add rule hole through oifname to-spoke2 meta length gt 1124 drop""")
        spoke.host.sh("ethtool -K eth0 tx off")
        if engine == "socket":
            hub.host.sh("ethtool -K eth0 tx off")
        assert "# Set it to 1060 " in spoke.run_daemon("--print-network-plan", "--path-mtu", 1124).stdout
        spoke.config["local_tun_mtu"] = 1060
    a, b = lab.join(hub, spoke, lab.spoke(3))
    assert_tcp_carries(a, b, overlay(3), 1 << 20)
    assert_tcp_carries(b, a, overlay(2), 1 << 20)


@pytest.mark.parametrize("narrowest", ["spoke", "hub"])
def test_a_packet_with_df_that_is_too_big_teaches_its_sender_the_mtu(lab, engine, narrowest):
    hub = lab.hub(engine).start()
    spoke = lab.spoke(2, local_tun_mtu=1436 if narrowest == "spoke" else 1600)
    a, _ = lab.join(hub, spoke, lab.spoke(3))
    a.sh("ip link set axle0 mtu 1600")
    ping = a.run("ping", "-c", 1, "-w", 20, "-M", "do", "-s", 1500, overlay(3))
    assert "Frag needed and DF set (mtu = 1436)" in ping.stdout
    assert (spoke if narrowest == "spoke" else hub).counter("icmp_too_big") == 1
    assert "mtu 1436" in a.sh(f"ip route get {overlay(3)}")
    assert_pings(a, overlay(3), 1436)
