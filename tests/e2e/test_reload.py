"""A changed config file reaches a running node."""

import json
import secrets
import signal

import pytest
from lab.network import GATEWAY, HUB, PORT, overlay
from lab.peer import Peer
from lab.stream import Stream
from lab.traffic import assert_pings
from lab.waiting import wait_for

RULE = "policy add --src 0.0.0.0/0 --dst 192.168.7.0/24 --action forward --target 3"


def peer_entry(lab, node_id, **settings):
    return {"id": node_id, "allowed_src": f"{overlay(node_id)}/32", "psk": lab.keys[node_id].hex(), **settings}


def test_an_unchanged_a_longer_and_an_invalid_file_disturb_nothing(lab, engine):
    hub = lab.hub(engine).start()
    a, b = lab.peers(hub, 2, 3)
    hub.cli(RULE)
    spent = a.seal(b"")
    a.udp.sendto(spent, a.hub)
    with Stream(a, b) as stream:
        stream.await_more()
        epoch = b.last.epoch
        assert hub.reload() == "nothing has changed\n"

        hub.config["peers"].append(peer_entry(lab, 4, name="Zoë's"))
        assert hub.reload() == "added peer 4 (Zoë's)\n"
        [c] = lab.peers(hub, 4)

        rules = hub.cli("policy show")
        hub.config["peers"][:] = [peer_entry(lab, 2), peer_entry(lab, 5, psk="12")]
        hub.write_config()
        refusal = hub.try_cli("reload")
        assert refusal.returncode == 1 and "nothing was changed" in refusal.stderr and "InvalidPsk" in refusal.stderr
        assert "InvalidPsk" in hub.status()["warnings"][0] and hub.cli("policy show") == rules
        stream.assert_whole()

    assert b.last.epoch == epoch and hub.counter("relay_packets") == stream.sent and RULE in rules
    b.assert_reaches(c)
    a.assert_reaches(b, destination="192.168.7.1")
    a.udp.sendto(spent, a.hub)
    hub.await_counter("udp_rejected_replay", 1)


def test_a_removed_peer_is_cut_off_and_its_captures_stay_dead_when_it_returns(lab, engine):
    hub = lab.hub(engine, spokes=(2, 3, 4)).start()
    a, b, c = lab.peers(hub, 2, 3, 4)
    b.assert_reaches(c)
    captured = c.seal(c.packet(b.address))
    c.udp.sendto(captured, c.hub)
    b.receive()

    entry = hub.config["peers"].pop()
    assert hub.reload() == "removed peer 4\n"
    c.send(c.packet(b.address))
    b.send(b.packet(c.address))
    wait_for(lambda: hub.drops() == {"drop_udp_unknown_peer": 1, "drop_udp_no_route": 1}, "both to be dropped")

    hub.config["peers"].append(entry)
    hub.reload()
    c.udp.sendto(captured, c.hub)
    hub.await_counter("udp_rejected_replay", 1)
    b.assert_reaches(c)  # which checks that no nonce comes again
    c.assert_reaches(a)


def test_sighup_applies_what_it_can_and_names_the_rest(lab, engine):
    hub = lab.hub(engine).start()
    a, b = lab.peers(hub, 2, 3)
    hub.config["peers"][0]["allowed_src"] = [f"{overlay(2)}/32", "192.168.2.0/24"]
    hub.config["listen_ports"] = [40000]
    hub.write_config()
    hub.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "0 removed, 1 changed" in hub.log, "the reload")
    a.assert_reaches(b, source="192.168.2.9")
    b.assert_reaches(a, destination="192.168.2.9")
    assert hub.status()["warnings"] == ["restart axled to apply the change to listen_ports"]

    hub.config["peers"][1]["name"] = 'say "b"'
    assert json.loads(hub.reload("--json")) == {
        "peers_added": [], "peers_removed": [], "peers_changed": [{"id": 3, "name": 'say "b"', "keys": ["name"]}],
        "changed": [], "needs_restart": ["listen_ports"], "warnings": []}
    del hub.config["listen_ports"]
    hub.reload()
    assert hub.status()["warnings"] == []

    hub.config["local_id"] = 9
    hub.write_config()
    assert "a new role or local_id needs a restart" in hub.try_cli("reload").stderr


def test_the_operators_rules_outlast_a_reload_and_the_next_axled(lab):
    hub = lab.hub("dpdk", spokes=(2, 3, 4)).start()
    hub.cli(f"policy del --src 0.0.0.0/0 --dst {overlay(2)}/32")
    hub.cli(f"policy add --src 0.0.0.0/0 --dst {overlay(5)}/32 --action drop")
    hub.config["peers"][2:] = [peer_entry(lab, 5), peer_entry(lab, 6)]
    hub.reload()
    rules = sorted(hub.cli("policy show").splitlines())
    assert [rule.split(" --dst ")[1] for rule in rules] == [
        "10.0.0.3/32 --action forward --target 3", "10.0.0.5/32 --action drop",
        "10.0.0.6/32 --action forward --target 6"]
    hub.kill()
    assert sorted(hub.start().cli("policy show").splitlines()) == rules


def test_a_deleted_rule_stays_deleted_while_its_peer_is_away(lab):
    hub = lab.hub("socket").start()
    hub.cli(f"policy del --src 0.0.0.0/0 --dst {overlay(3)}/32")
    for _ in range(2):
        entry = hub.config["peers"].pop()
        hub.reload()
        hub.cli("save")
        hub.restart()
        hub.config["peers"].append(entry)
        hub.reload()
        assert overlay(3) not in hub.cli("policy show")


def test_a_reload_does_not_open_a_node_whose_saved_policy_is_damaged(lab):
    hub = lab.hub("socket")
    hub.host.path(f"{hub.state}/policy-1").write_text("damaged")
    hub.start().config["peers"].append(peer_entry(lab, 4))
    hub.reload()
    assert hub.status()["rules"] == 0


def test_a_config_from_a_pipe_is_not_read_again(lab):
    hub = lab.hub("socket")
    hub.wrapper = ["sh", "-c", 'mkfifo /run/pipe; cat "$2" >/run/pipe & exec "$0" "$1" /run/pipe']
    assert "not a plain file" in hub.start().try_cli("reload").stderr


def test_a_spoke_follows_a_new_endpoint(lab):
    hub = lab.hub("socket", addresses=(HUB, "203.0.113.11")).start()
    spoke = lab.spoke(2)
    a, _ = lab.join(hub, spoke, lab.spoke(3))
    assert_pings(a, overlay(3))
    spoke.host.path("/run/hosts").write_text("203.0.113.11 hub.test\n")
    for endpoint, address in ((f"hub.test:{PORT}", "203.0.113.11"), (f"{HUB}:{PORT}", HUB)):
        spoke.config["peers"][0]["endpoint"] = endpoint
        assert spoke.reload() == "changed peer 1: endpoint\n"
        wait_for(lambda: spoke.peer(1)["endpoint"] == f"{address}:{PORT}", "the new endpoint")
        assert_pings(a, overlay(3))


@pytest.mark.usefixtures("either_masking")
def test_a_key_is_rotated_with_no_loss(lab, engine):
    hub, spoke = lab.hub(engine).start(), lab.spoke(2)
    a, _ = lab.join(hub, spoke, lab.spoke(3))
    assert_pings(a, overlay(3))
    old, new = lab.keys[2], secrets.token_bytes(32)

    def await_traffic():
        count = hub.counter("relay_packets")
        wait_for(lambda: hub.counter("relay_packets") > count + 20, "traffic")

    ping = a.spawn("ping", "-q", "-i", 0.002, "-w", 100, overlay(3), log=lab.folder / "ping.log")
    for sends, accepts in ((old, new), (new, old), (new, None)):
        for node in (hub, spoke):
            await_traffic()
            node.config["peers"][0] |= {"psk": sends.hex(), "accept_psk": accepts and accepts.hex()}
            node.reload()
    await_traffic()
    ping.terminate()
    ping.wait()
    wait_for(lambda: spoke.counter("udp_tx_packets") == spoke.counter("tun_tx_packets"), "an answer to each ping")
    assert hub.drops() == {} and hub.peer(2)["endpoint"] == f"203.0.113.2:{PORT}"

    udp = lab.router.socket()
    udp.bind((GATEWAY, 0))
    Peer(2, overlay(2), old, lab.masked, udp, (HUB, PORT)).send_keepalive()
    wait_for(hub.drops, "the old key to be refused")
    spoke.stop()
    hub.restart()
    assert hub.peer(2)["endpoint"] == f"203.0.113.2:{PORT}"
