"""Rules changed while the hub runs, and kept across restarts."""

import re

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from lab.network import overlay, two_cores

ANY, LAN = "0.0.0.0/0", "10.9.0.0/16"
IN_LAN = "10.9.0.1"


def forward(source, destination, target):
    return f"policy add --src {source} --dst {destination} --action forward --target {target}"


def drop(source, destination):
    return f"policy add --src {source} --dst {destination} --action drop"


def delete(source, destination):
    return f"policy del --src {source} --dst {destination}"


def derived(*spokes):
    return [forward(ANY, f"{overlay(n)}/32", n) for n in spokes]


def rules(hub):
    return hub.cli("policy show").splitlines()


@pytest.mark.parametrize("engine, cores", [("socket", None), ("dpdk", None), ("dpdk", two_cores())],
                         ids=["socket", "dpdk", "two-workers"])
def test_a_thousand_swaps_under_traffic_lose_no_packet(lab, engine, cores):
    hub = lab.hub(engine, range(2, 7), cores=cores).start()
    a, b, prober, *targets = lab.peers(hub, 2, 3, 4, 5, 6)
    control, done = hub.datagram_client(), threading.Event()

    def unaffected_flow():
        sent = 0
        while not done.is_set():
            a.assert_reaches(b, [200] * 32)
            sent += 32
        return sent

    with ThreadPoolExecutor(1) as pool:
        flow = pool.submit(unaffected_flow)
        try:
            for swap in range(1000):
                # The prefix covers the other flow's destination, so each swap rebuilds the nodes on its way.
                target = targets[swap % 2]
                rule = forward(ANY, "10.0.0.0/24", target.id)
                control.send(rule.encode())
                control.send(b"policy show")
                assert control.recv(4096).decode().splitlines()[5:] == [rule]
                prober.assert_reaches(target, destination="10.0.0.200")
        finally:
            done.set()
        sent = flow.result()
    assert sent >= 1000
    hub.await_counter("relay_packets", sent + 1000)
    assert hub.drops() == {}


def test_the_longest_destination_wins_and_then_the_longest_source(lab, engine):
    hub = lab.hub(engine, range(2, 6)).start()
    a, b, c, d = lab.peers(hub, 2, 3, 4, 5)
    hub.cli(forward(ANY, LAN, c.id))
    hub.cli(forward(f"{a.address}/32", LAN, d.id))
    hub.cli(forward(f"{b.address}/32", "10.9.0.0/24", a.id))
    a.assert_reaches(d, destination=IN_LAN)
    b.assert_reaches(a, destination=IN_LAN)
    b.assert_reaches(c, destination="10.9.1.1")
    d.assert_reaches(c, destination=IN_LAN)

    hub.cli(drop(f"{a.address}/32", f"{b.address}/32"))
    a.send(a.packet(b.address))
    hub.await_counter("drop_udp_drop_rule", 1)
    c.assert_reaches(b)


def test_a_rule_is_replaced_and_deleted(lab, engine):
    hub = lab.hub(engine, (2, 3, 4)).start()
    a, b, c = lab.peers(hub, 2, 3, 4)
    for target in (b, c):
        hub.cli(forward(ANY, LAN, target.id))
        assert rules(hub) == [*derived(2, 3, 4), forward(ANY, LAN, target.id)]
        a.assert_reaches(target, destination=IN_LAN)
    hub.cli(delete(ANY, LAN))
    assert rules(hub) == derived(2, 3, 4)
    a.send(a.packet(IN_LAN))
    hub.await_counter("drop_udp_no_route", 1)


def test_load_takes_many_rules_from_a_file_or_stdin(lab, engine):
    hub = lab.hub(engine).start()
    a, b = lab.peers(hub, 2, 3)
    many = [forward(ANY, f"10.9.{n // 250}.{n % 250}/32", b.id) for n in range(20000)]
    hub.host.path("/run/rules").write_text("\n".join(many) + "\n")
    hub.cli("policy load /run/rules")
    assert rules(hub) == derived(2, 3) + many
    a.assert_reaches(b, destination="10.9.79.249")

    hub.cli("policy load -", stdin=f"{delete(ANY, '10.9.0.0/32')}\n{drop(ANY, LAN)}\n")
    assert rules(hub) == [*derived(2, 3), *many[1:], drop(ANY, LAN)]
    a.send(a.packet("10.9.0.0"))
    hub.await_counter("drop_udp_drop_rule", 1)


def test_saved_changes_return_after_a_restart_and_derived_rules_follow_the_config(lab, engine):
    hub = lab.hub(engine, (2, 3, 4, 5))
    newcomer = hub.config["peers"].pop()
    hub.start()
    hub.cli(forward(ANY, LAN, 3))
    hub.cli(delete(ANY, "10.0.0.4/32"))
    assert f"{hub.state}/policy-1" in hub.cli("save")
    hub.cli(drop(ANY, "10.8.0.0/16"))
    hub.config["peers"].append(newcomer)
    hub.restart()
    assert rules(hub) == [*derived(2, 3, 5), forward(ANY, LAN, 3)]
    a, b = lab.peers(hub, 2, 3)
    a.assert_reaches(b, destination=IN_LAN)


def test_a_damaged_saved_policy_forwards_nothing_until_the_operator_acts(lab, engine):
    """Starting without it could let through what the operator had blocked. Not starting would take the twin away."""
    hub = lab.hub(engine).start()
    hub.cli(drop("10.0.0.2/32", "10.0.0.3/32"))
    hub.cli("save")
    in_force, saved = hub.cli("policy show"), f"{hub.state}/policy-1"
    whole = hub.host.path(saved).read_text()
    a, b = lab.peer(2), lab.peer(3)

    for damaged in ("", whole[:whole.index("policy add")], whole.replace("10.0.0.2/32", "10.0.0.6/32")):
        hub.host.path(saved).write_text(damaged)
        for _ in range(2):
            hub.restart()
            [warning] = hub.status()["warnings"]
            assert warning in hub.log
            assert hub.host.path(re.search(r"kept as (\S+)\. ", warning)[1]).read_text() == damaged
        lab.call_in(hub, a, b)
        a.send(a.packet(b.address))
        hub.await_counter("drop_udp_no_route", 1)
    assert len([name for name in hub.host.files(hub.state) if "damaged" in name]) == 3

    hub.cli("policy load -", stdin=in_force)
    hub.cli("save")
    assert hub.status()["warnings"] == []
    hub.restart()
    assert hub.cli("policy show") == in_force
