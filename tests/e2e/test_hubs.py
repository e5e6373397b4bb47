"""Hubs that are joined by links of the kind "hub"."""

import socket

from lab.examples import example
from lab.network import PORT
from lab.traffic import assert_connected


def test_two_hubs_carry_each_others_spokes(lab, engine):
    east, west = (lab.numbered_hub(engine, **example(lab, f"two-hubs/{name}.json")).start()
                  for name in ("east", "west"))
    hosts = []
    for hub in (east, west):
        own, hub_id = hub.config["peers"][0], hub.config["local_id"]
        spoke = lab.spoke(own["id"], local_tun_ip=[f"10.0.0.{own['id']}/24", f"fd00::{own['id']:x}/64"],
                          peers=[{"id": hub_id, "endpoint": f"203.0.113.{hub_id}:{PORT}", "psk": own["psk"]}])
        hosts += lab.join(hub, spoke)
    for near, far in (("10.0.0.2", "10.0.0.130"), ("fd00::2", "fd00::82")):
        assert_connected(hosts[0], near, hosts[1], far)
        assert "ttl=63" in hosts[0].sh(f"ping -n -c 1 -w 20 {far}")


def test_a_loop_of_wrong_rules_ends(lab, engine):
    hubs = []
    for own in (1, 11, 12):
        peers = [{"id": n, "kind": "hub", "endpoint": f"203.0.113.{n}:{PORT}", "allowed_src": ["0.0.0.0/0", "::/0"],
                  "psk": lab.keys[own + n].hex()} for n in (1, 11, 12) if n != own]
        peers += [{"id": 2, "allowed_src": ["10.0.0.2/32", "fd00::2/128"], "psk": lab.keys[2].hex()}] * (own == 1)
        hubs.append(lab.numbered_hub(engine if own == 1 else "socket", local_id=own, peers=peers).start())
    for hub, following in zip(hubs, (11, 12, 1)):
        for everything in ("0.0.0.0/0", "::/0"):
            hub.cli(f"policy add --src {everything} --dst {everything} --action forward --target {following}")
    host, = lab.join(hubs[0], lab.spoke(2, local_tun_ip=["10.0.0.2/24", "fd00::2/64"]))
    host.socket().sendto(b"x", ("10.0.0.99", 9))
    host.socket(socket.AF_INET6).sendto(b"x", ("fd00::99", 9))
    hubs[0].await_counter("drop_udp_ttl_expired", 2)
    assert [hub.counter("relay_packets") for hub in hubs] == [2 * 21] * 3
