"""A spoke finds its hub: from another network, under a name that changes, and past a blocked port."""

import time
from pathlib import Path

import pytest
from lab.network import GATEWAY, HUB, PORT, overlay
from lab.traffic import assert_pings
from lab.waiting import wait_for

SECOND = "203.0.113.11"
NEVER = 3600  # for keepalive_secs


def name_hub(spoke, *addresses):
    spoke.host.path("/run/hosts").write_text("".join(f"{address} hub.test\n" for address in addresses))


@pytest.mark.parametrize("change", ["address", "route", "link"])
def test_an_idle_spoke_tells_its_hub_of_a_new_network_at_once(lab, change):
    hub, spoke = lab.hub("socket").start(), lab.spoke(2, keepalive_secs=NEVER)
    spoke.host.sh("ip address add 203.0.113.22/24 dev eth0; echo 1 >/proc/sys/net/ipv4/conf/eth0/promote_secondaries")
    _, b = lab.join(hub, spoke, lab.spoke(3))
    heard = hub.peer(2)["last_seen_wall_ns"]
    if change == "link":
        lab.router.sh("ip link set to-spoke2 down")
        wait_for(lambda: spoke.host.links()["eth0"]["operstate"] != "UP", "the carrier to go")
        lab.router.sh("ip link set to-spoke2 up")
        wait_for(lambda: hub.peer(2)["last_seen_wall_ns"] > heard, "a keepalive")
    else:
        spoke.host.sh("ip address delete 203.0.113.2/24 dev eth0" if change == "address" else
                      f"ip route add {HUB} dev eth0 src 203.0.113.22")
        wait_for(lambda: hub.peer(2)["endpoint"] == f"203.0.113.22:{PORT}", "a keepalive")
    assert_pings(b, overlay(2))


def test_an_idle_spoke_sleeps_and_what_happens_on_its_tun_is_no_news(lab):
    spoke = lab.spoke(2, keepalive_secs=NEVER, state_sync_secs=NEVER)
    spoke.host.sh("echo 1 | tee /proc/sys/net/ipv6/conf/*/disable_ipv6")
    lab.join(lab.hub("socket").start(), spoke)
    spoke.host.sh("ip route add 172.16.0.0/12 dev axle0; ip address add 172.16.0.1/32 dev axle0")
    assert spoke.counter("keepalive_tx") == 1

    def wakes():
        return [(task / "status").read_text().split("voluntary_ctxt_switches:")[1].split()[0]
                for task in Path(f"/proc/{spoke.process.pid}/task").iterdir()]

    def sleeps_through_two_seconds():
        before = wakes()
        time.sleep(2)
        return wakes() == before

    wait_for(sleeps_through_two_seconds, "a quiet spell")


def test_a_name_that_resolves_late_and_then_changes_is_followed(lab):
    hub = lab.hub("socket", addresses=(HUB, SECOND)).start()
    spoke = lab.spoke(2, endpoint=f"hub.test:{PORT}", keepalive_secs=NEVER).start()
    spoke.apply_plan()
    wait_for(lambda: "cannot resolve hub.test" in spoke.log, "the warning")
    name_hub(spoke, SECOND)
    [b] = lab.join(hub, lab.spoke(3))
    hub.await_peers(2)
    assert_pings(b, overlay(2))
    assert spoke.peer(1)["endpoint"] == f"{SECOND}:{PORT}"

    hub.host.sh(f"ip address delete {SECOND}/24 dev eth0")
    name_hub(spoke, HUB)
    wait_for(lambda: spoke.peer(1)["endpoint"] == f"{HUB}:{PORT}", "the new address")
    assert_pings(spoke.host, overlay(3))


def test_a_first_answer_beats_an_address_that_was_learned_before(lab, engine):
    hub = lab.hub(engine)
    hub.config["peers"][0]["endpoint"] = f"hub.test:{PORT}"
    lab.peers(hub.start(), 2)
    name_hub(hub, SECOND)
    wait_for(lambda: hub.peer(2)["endpoint"] == f"{SECOND}:{PORT}", "the name's address")


def test_probes_that_cannot_leave_are_no_drops(lab):
    spoke = lab.spoke(2, keepalive_secs=0)
    spoke.config["peers"][0]["fallback_ports"] = [18023]
    spoke.host.sh("""nft 'add table f; add chain f out { type filter hook output priority 0; }'
                     nft add rule f out udp dport 18023 counter drop""")
    spoke.start().apply_plan()
    spoke.host.run("ping", "-c", 3, "-W", 0.1, overlay(3))
    assert "packets 0 " not in spoke.host.sh("nft list table f")
    assert [spoke.counter(name) for name in ("udp_tx_packets", "udp_probes", "drop_tun_send_err")] == [3, 0, 0]


def test_a_name_server_that_does_not_answer_holds_nothing_up(lab):
    hub, spoke = lab.hub("socket").start(), lab.spoke(2, endpoint=f"hub.test:{PORT}")
    name_hub(spoke, HUB)
    deaf = lab.router.socket()
    deaf.bind((GATEWAY, 53))
    spoke.host.sh(f"""echo 'hosts: files dns' >/run/nsswitch.conf
                      printf 'nameserver {GATEWAY}\\noptions timeout:30\\n' >/run/resolv.conf
                      mount --bind /run/resolv.conf /etc/resolv.conf""")
    a, _ = lab.join(hub, spoke, lab.spoke(3))
    name_hub(spoke)
    assert b"\3hub\4test" in deaf.recv(512)
    assert_pings(a, overlay(3))
    assert spoke.peer(1)["endpoint"] == f"{HUB}:{PORT}" and "cannot resolve" not in spoke.log


@pytest.mark.parametrize("blocked, caller", [("dport", 2), ("dport", 3), ("sport", 2)])
def test_a_spoke_gets_past_a_blocked_port(lab, engine, blocked, caller):
    hub, spoke = lab.hub(engine).start(), lab.spoke(2, behind_nat=True, keepalive_secs=NEVER)
    spoke.config["peers"][0]["fallback_ports"] = [18023]
    spoke.config["listen_ports"] = [40000]
    lab.router.sh(f"""nft 'add table wall; add chain wall through {{ type filter hook forward priority 0; }}'
                      nft add rule wall through oifname {"br0" if blocked == "dport" else "to-spoke2"} \
                          ip {"s" if blocked == "dport" else "d"}addr 192.168.2.2 udp {blocked} {PORT} drop""")
    a, b = lab.join(hub, spoke, lab.spoke(3))
    (a if caller == 2 else b).sh(f"ping -c 3 -i 0.1 -w 20 {overlay(5 - caller)}")
    assert spoke.peer(1)["endpoint"] == f"{HUB}:18023"
    assert_pings(a, overlay(3))
