"""The lab's topology and its nodes' configs.

    hub 203.0.113.1 ──┐   router: bridge 203.0.113.254
    spoke 203.0.113.N ┴── ┤ NAT to 198.51.100.1 ── spoke 192.168.N.2

Node N is 10.0.0.N in the overlay, and the hub is node 1. Scripted peers live on the router.
"""

import contextlib
import os
import secrets
from collections import defaultdict

from .host import Host
from .node import Node
from .peer import Peer
from .waiting import wait_for

HUB, GATEWAY, BEYOND_GATEWAY = "203.0.113.1", "203.0.113.254", "198.51.100.1"
PORT = 18020
AF_PACKET_DEVICE = "net_af_packet0,iface=eth0"


def overlay(node_id):
    return f"10.0.0.{node_id}"


def two_cores():
    allowed = sorted(os.sched_getaffinity(0))
    return [allowed[0], allowed[-1]]


class Lab:
    def __init__(self, build, folder):
        self.build, self.folder = build, folder
        self.masked = True
        self.mtu = 1500
        self.keys = defaultdict(lambda: secrets.token_bytes(32))  # by the spoke's id
        self.nodes = []
        self._hosts = contextlib.ExitStack()
        self.router = self.host("router")
        self.router.sh(f"""
            ip link add br0 address 02:00:00:00:00:fe up type bridge
            ip address add {GATEWAY}/24 dev br0
            ip address add {BEYOND_GATEWAY}/32 dev lo
            echo 1 >/proc/sys/net/ipv4/ip_forward""")

    def close(self):
        """Every test also shows that Axle's daemons lived to the end and stop cleanly."""
        with self._hosts:
            for node in self.nodes:
                if node.process and node.origin == self.build:
                    node.stop()

    def describe(self):
        """For the report of a failed test."""
        parts = [f"--- {log.name}\n{log.read_text(errors='replace')}" for log in sorted(self.folder.glob("*.log"))]
        return "".join(parts + [f"--- {node.host.name}: status\n{node.try_cli('status').stdout}"
                                for node in self.nodes if node.process])

    def host(self, name):
        return self._hosts.enter_context(contextlib.closing(Host(name, self.folder)))

    def wired_host(self, name):
        """A host whose eth0 leads to the router's `to-<name>`, which finishes checksums as a real NIC would."""
        host = self.host(name)
        self.router.sh(f"""
            ip link add to-{name} mtu {self.mtu} up type veth peer name eth0 mtu {self.mtu} netns {host.pid}
            ethtool -K to-{name} tx off""")
        host.sh("ip link set eth0 up")
        wait_for(lambda: host.links()["eth0"]["operstate"] == "UP", "the carrier")
        return host

    def on_link_host(self, name, *addresses):
        host = self.wired_host(name)
        self.router.sh(f"ip link set to-{name} master br0")
        for address in addresses:
            host.sh(f"ip address add {address}/24 dev eth0; ip route replace default via {GATEWAY}")
        return host

    def host_behind_nat(self, name, subnet):
        host = self.wired_host(name)
        self.router.sh(f"""
            ip address add 192.168.{subnet}.1/24 dev to-{name}
            nft 'add table nat; add chain nat out {{ type nat hook postrouting priority 100; }}'
            nft add rule nat out ip saddr 192.168.{subnet}.0/24 snat to {BEYOND_GATEWAY} random""")
        host.sh(f"ip address add 192.168.{subnet}.2/24 dev eth0; ip route add default via 192.168.{subnet}.1")
        return host

    def cut(self, *matches):
        """Drops what nftables finds by these on its way across the router's bridge, until heal()."""
        self.router.sh("nft 'add table bridge cut; add chain bridge cut way { type filter hook forward priority 0; }'")
        for match in matches:
            self.router.sh(f"nft 'add rule bridge cut way {match} drop'")

    def heal(self):
        self.router.sh("nft delete table bridge cut")

    def pass_batches(self, *nodes):
        """Lets UDP batches reach these nodes whole, as a NIC's GRO would make them."""
        for node in nodes:
            self.router.sh(f"ethtool -K to-{node.host.name} tx on")

    def node(self, host, config, daemon=None):
        self.nodes.append(Node(host, daemon or self.build / "axled", {"obfuscate": self.masked, **config}))
        return self.nodes[-1]

    def hub(self, engine, spokes=(2, 3), addresses=(HUB,), port=None, cores=None, host=None, daemon=None, **settings):
        """A hub, not yet started, whose spokes have to call in. `engine` may also be "af_packet" or "shared"."""
        peers = [{"id": n, "allowed_src": f"{overlay(n)}/32", "psk": self.keys[n].hex()} for n in spokes]
        config = {"role": "hub", "local_id": 1, "peers": peers, **settings}
        if engine == "shared":
            config["dataplane"] = {"engine": "dpdk", "ports": [{"device": "eth0"}],
                                   **({"cores": cores} if cores else {})}
        if engine in ("socket", "shared"):
            return self.node(host or self.on_link_host("hub", *addresses), config, daemon)
        port = {"device": AF_PACKET_DEVICE if engine == "af_packet" else "eth0", "gateway": GATEWAY,
                "address": [f"{address}/24" for address in addresses], **(port or {})}
        config["dataplane"] = {"engine": "dpdk", "ports": [port], **({"cores": cores} if cores else {})}
        return self.node(host or self.on_link_host("hub"), config, daemon)

    def numbered_hub(self, engine, **settings):
        """One of several, at the address that ends in its id."""
        address = f"203.0.113.{settings['local_id']}"
        host = self.on_link_host(f"hub{settings['local_id']}", *([address] if engine == "socket" else []))
        return self.hub(engine, addresses=[address], host=host, **settings)

    def spoke(self, node_id, behind_nat=False, endpoint=f"{HUB}:{PORT}", daemon=None, **settings):
        """A spoke on the socket engine, not yet started."""
        name = f"spoke{node_id}"
        host = self.host_behind_nat(name, node_id) if behind_nat else self.on_link_host(name, f"203.0.113.{node_id}")
        hub = {"id": 1, "endpoint": endpoint, "allowed_src": "10.0.0.0/8", "psk": self.keys[node_id].hex()}
        return self.node(host, {"role": "spoke", "local_id": node_id, "local_tun_ip": f"{overlay(node_id)}/24",
                                "keepalive_secs": 1, "peers": [hub], **settings}, daemon)

    def join(self, hub, *spokes):
        """Starts the spokes, and returns their hosts once the hub has heard them."""
        for spoke in spokes:
            spoke.start().apply_plan()
        hub.await_peers(*(spoke.config["local_id"] for spoke in spokes))
        return [spoke.host for spoke in spokes]

    def peer(self, node_id, address=GATEWAY, port=0):
        udp = self.router.socket()
        udp.bind((address, port))
        return Peer(node_id, overlay(node_id), self.keys[node_id], self.masked, udp, (HUB, PORT))

    def peers(self, hub, *node_ids):
        """Scripted spokes that the hub has heard."""
        peers = [self.peer(node_id) for node_id in node_ids]
        self.call_in(hub, *peers)
        return peers

    @staticmethod
    def call_in(hub, *peers):
        for peer in peers:
            peer.send_keepalive()
        hub.await_peers(*(peer.id for peer in peers))
