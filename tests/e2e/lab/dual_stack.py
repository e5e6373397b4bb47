"""IPv6 beside the lab's IPv4.

    hub 2001:db8::1 ── router: bridge 2001:db8::fe and fe80::fe ── spoke 2001:db8:N::2
"""

import socket

from .network import GATEWAY, HUB, PORT, overlay
from .peer import Peer

HUB6, GATEWAY6, LINK_LOCAL_GATEWAY = "2001:db8::1", "2001:db8::fe", "fe80::fe"
AT_ONCE = "echo 0 | tee /proc/sys/net/ipv6/conf/*/accept_dad"


class DualStack:
    def __init__(self, lab):
        self.lab = lab
        lab.router.sh(f"""
            {AT_ONCE}
            echo 1 >/proc/sys/net/ipv6/conf/all/forwarding
            ip address add {GATEWAY6}/64 dev br0
            ip address add {LINK_LOCAL_GATEWAY}/64 dev br0""")

    def hub(self, engine, addresses=(HUB6,), gateway=GATEWAY6, with_ipv4=True, **settings):
        """As Lab.hub()."""
        prefixes = [f"{address}/64" for address in addresses]
        if engine in ("socket", "shared"):
            hub = self.lab.hub(engine, addresses=(HUB,) if with_ipv4 else (), **settings)
            hub.host.sh("".join(f"ip address add {prefix} dev eth0 nodad\n" for prefix in [*prefixes, "fe80::1/64"]) +
                        f"ip route add default via {gateway} dev eth0")
            return hub
        port = {"address": prefixes + [f"{HUB}/24"] * with_ipv4,
                "gateway": [gateway, GATEWAY] if with_ipv4 else gateway}
        return self.lab.hub(engine, port=port, **settings)

    def route_to(self, host, subnet):
        self.lab.router.sh(f"ip address add 2001:db8:{subnet}::1/64 dev to-{host.name}")
        host.sh(f"ip address add 2001:db8:{subnet}::2/64 dev eth0 nodad; ip address add fe80::2/64 dev eth0 nodad\n"
                f"ip route add default via 2001:db8:{subnet}::1")

    def spoke(self, node_id, endpoint=f"[{HUB6}]:{PORT}", with_ipv4=False, **settings):
        """A spoke beyond the router, not yet started."""
        spoke = self.lab.spoke(node_id, behind_nat=True, endpoint=endpoint, **settings)
        if not with_ipv4:
            spoke.host.sh("ip -4 address flush dev eth0")
        self.route_to(spoke.host, node_id)
        return spoke

    def peer(self, node_id, address=GATEWAY6, hub=HUB6):
        """A scripted spoke on the router."""
        udp = self.lab.router.socket(socket.AF_INET6)
        udp.bind((address, 0, 0, self.lab.router.links()["br0"]["ifindex"] if address == LINK_LOCAL_GATEWAY else 0))
        return Peer(node_id, overlay(node_id), self.lab.keys[node_id], self.lab.masked, udp, (hub, PORT))
