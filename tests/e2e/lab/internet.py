"""A dual-stack Internet that lives on the lab's router, with clients behind NAT and exits on its bridge.

    client 192.168.N.2, 2001:db8:N::2 ── router ── hub and exits 203.0.113.N, 2001:db8:113::N

Node N is 10.0.0.N and fd00::N in the overlay. The router holds WEB, RESOLVER and PRIVATE.
"""

import contextlib
import ipaddress
import json
import select
import socket
import struct
import threading

from .network import HUB, PORT, overlay
from .waiting import wait_for

WEB = {4: "192.0.2.80", 6: "2001:db8:80::80"}
RESOLVER = "192.0.2.53"
PRIVATE = ["172.16.9.9", "100.64.9.9", "169.254.9.9", "fd99::9"]
GATEWAY6 = "2001:db8:113::fe"
# Without duplicate address detection, addresses work at once.
NO_DAD = "echo 0 | tee /proc/sys/net/ipv6/conf/*/accept_dad >/dev/null"
SO_RCVBUFFORCE = 33


def overlay6(node_id):
    return f"fd00::{node_id}"


def public(node_id):
    return {4: f"203.0.113.{node_id}", 6: f"2001:db8:113::{node_id}"}


def family_of(address):
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def settings_of(host):
    """All of a host's networking that a full tunnel, an exit or a site may change."""
    return host.sh("""
        for family in -4 -6; do ip $family rule; ip $family route show table all | grep -v -e fe80 -e ff00; done
        nft -s list ruleset 2>/dev/null
        cd /proc/sys/net; grep . ipv4/ip_forward ipv?/conf/*/forwarding ipv6/conf/*/accept_ra \
            ipv4/conf/all/accept_redirects ipv4/conf/*/src_valid_mark
        cat /etc/resolv.conf; ls /run/axle/*.host 2>/dev/null || true""").splitlines()


def source_seen(host, server, address, size=200_000):
    """Fetches `size` bytes over TCP from `address` on `server`, and returns where the server saw that come from."""
    with server.socket(family_of(address), socket.SOCK_STREAM) as listener, \
            host.socket(family_of(address), socket.SOCK_STREAM) as client:
        listener.bind((address, 0))
        listener.listen()
        client.connect(listener.getsockname())
        connection, source = listener.accept()
        with connection, client.makefile("rb") as stream:
            sender = threading.Thread(target=connection.sendall, args=(bytes(size),))
            sender.start()
            assert len(stream.read(size)) == size
            sender.join()
        return source[0]


def is_refused(host, address):
    """Whether a connection fails by an ICMP error or a missing route. One that arrives is reset, or hangs."""
    with host.socket(family_of(address), socket.SOCK_STREAM) as client:
        try:
            client.connect((address, 9))
        except OSError as error:
            assert not isinstance(error, TimeoutError), f"{address} is silent"
            return not isinstance(error, ConnectionRefusedError)


def try_to_leak(host, *addresses, device=None):
    """Sends a datagram, a lookup and a SYN to each, whatever the kernel says to that."""
    for address in addresses:
        for kind, port in ((socket.SOCK_DGRAM, 9), (socket.SOCK_DGRAM, 53), (socket.SOCK_STREAM, 9)):
            with host.socket(family_of(address), kind) as sender, contextlib.suppress(OSError):
                sender.setblocking(False)
                sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
                if device:
                    sender.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, device.encode())
                sender.connect((address, port))
                sender.send(b"secret")


class Capture:
    """What a host puts on its wire, as the router gets it."""

    def __init__(self, router, device):
        self._tap = router.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self._tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 64 << 20)
        self._tap.bind((device, 3))
        self._tap.setblocking(False)

    def take(self):
        """All since the last call but ARP and ND, as a set of (destination, protocol, port)."""
        seen = set()
        while select.select([self._tap], [], [], 0)[0]:
            frame, (_, ethertype, direction, *_) = self._tap.recvfrom(1 << 17)
            packet = frame[14:]
            if direction == socket.PACKET_OUTGOING or ethertype == 0x806:
                continue
            if ethertype == 0x800:
                destination, protocol, rest = packet[16:20], packet[9], packet[packet[0] % 16 * 4:]
            else:
                destination, protocol, rest = packet[24:40], packet[6], packet[40:]
                if protocol == 0:  # the hop-by-hop options of MLD
                    protocol, rest = rest[0], rest[8:]
            if protocol != 58 or rest[0] not in (131, 132, 133, 135, 136, 143):
                port = int.from_bytes(rest[2:4], "big") if protocol in (6, 17) else None
                seen.add((str(ipaddress.ip_address(destination)), {6: "tcp", 17: "udp"}.get(protocol, protocol), port))
        return seen


class NameServer:
    """Answers from `names`, and notes each question as (name, source)."""

    def __init__(self, host, address):
        self.names, self.questions = {}, []
        self._udp = host.socket(family_of(address))
        self._udp.bind((address, 53))
        self._udp.settimeout(0.2)
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        while self._udp.fileno() >= 0:
            with contextlib.suppress(OSError):
                query, client = self._udp.recvfrom(1500)
                labels, at = [], 12
                while query[at]:
                    labels.append(query[at + 1:at + 1 + query[at]].decode().lower())
                    at += 1 + query[at]
                name, kind = ".".join(labels), query[at + 2]
                self.questions.append((name, client[0]))
                found = [ipaddress.ip_address(address).packed for address in self.names.get(name, [])]
                records = [struct.pack("!3HIH", 0xC00C, kind, 1, 0, len(data)) + data
                           for data in found if {1: 4, 28: 16}.get(kind) == len(data)]
                header = struct.pack("!5H", 0x8180 if found else 0x8183, 1, len(records), 0, 0)
                self._udp.sendto(query[:2] + header + query[12:at + 5] + b"".join(records), client)


class Internet:
    def __init__(self, lab):
        self.lab, self.router = lab, lab.router
        self.router.sh(f"""
            {NO_DAD}
            echo 1 >/proc/sys/net/ipv6/conf/all/forwarding
            ip address add {GATEWAY6}/64 dev br0 nodad
            for address in {' '.join([*WEB.values(), RESOLVER, *PRIVATE])}; do ip address add $address dev lo; done""")

    def hub(self, engine, spokes=(2,), **settings):
        """Not yet started."""
        hub = self.lab.hub(engine, spokes, local_tun_ip=[f"{overlay(1)}/24", f"{overlay6(1)}/64"], **settings)
        for peer in hub.config["peers"]:
            peer["allowed_src"] = [peer["allowed_src"], f"{overlay6(peer['id'])}/128"]
        self._prepare(hub, f"nameserver {RESOLVER}")
        if engine != "dpdk":
            self._give_ipv6(hub, "eth0")
        return hub

    def start(self, node):
        """A node on the bridge. A port of its own gets IPv6 only now that it has a twin."""
        node.start()
        if any("address" in port for port in node.config.get("dataplane", {}).get("ports", [])):
            self._give_ipv6(node, node.status()["engine"]["ports"][0]["twin"])
        return node

    def exit_spoke(self, hub, node_id, engine="socket", **settings):
        spoke = self._spoke(node_id, False, engine, {"exit": True, **settings})
        self._give_ipv6(spoke, "eth0")
        peer = next(peer for peer in hub.config["peers"] if peer["id"] == node_id)
        peer.update(kind="exit", allowed_src=[*peer["allowed_src"], "0.0.0.0/0", "::/0"])
        return spoke

    def client(self, node_id=2, engine="socket", **settings):
        """Dual-stack, with an on-link resolver and a strict rp_filter."""
        spoke = self._spoke(node_id, True, engine, {"full_tunnel": True, **settings})
        self.router.sh(f"ip address add 2001:db8:{node_id}::1/64 dev to-spoke{node_id} nodad")
        spoke.host.sh(f"""
            ip address add 2001:db8:{node_id}::2/64 dev eth0 nodad; ip route add default via 2001:db8:{node_id}::1
            echo 1 >/proc/sys/net/ipv4/conf/all/rp_filter""")
        return spoke

    def lan_host(self, gateway, name, subnet):
        """A host at 192.168.SUBNET.9 and fd00:SUBNET::9, on a second device of its gateway."""
        host = self.lab.host(name)
        host.sh(NO_DAD)
        gateway.sh(f"""
            ip link add lan up type veth peer name eth0 netns {host.pid}
            ip address add 192.168.{subnet}.1/24 dev lan; ip address add fd00:{subnet}::1/64 dev lan nodad""")
        host.sh(f"""
            ip link set eth0 up
            ip address add 192.168.{subnet}.9/24 dev eth0; ip route add default via 192.168.{subnet}.1
            ip address add fd00:{subnet}::9/64 dev eth0 nodad; ip route add default via fd00:{subnet}::1""")
        wait_for(lambda: gateway.links()["lan"]["operstate"] == host.links()["eth0"]["operstate"] == "UP", "a carrier")
        return host

    def join(self, hub, *spokes):
        for spoke in spokes:
            spoke.start()
        hub.await_peers(*(spoke.config["local_id"] for spoke in spokes))

    def sources_of(self, host):
        """Where the web server sees a host's connections come from."""
        return {version: source_seen(host, self.router, address) for version, address in WEB.items()}

    def _spoke(self, node_id, behind_nat, engine, settings):
        if engine != "socket":
            settings = {"dataplane": {"engine": "dpdk", "ports": [{"device": "eth0"}]}, **settings}
        spoke = self.lab.spoke(node_id, behind_nat, **{
            "local_tun_ip": [f"{overlay(node_id)}/24", f"{overlay6(node_id)}/64"],
            "virtual_subnet": ["10.0.0.0/24", "fd00::/64"], **settings})
        spoke.config["peers"][0]["allowed_src"] = ["10.0.0.0/24", "fd00::/64"]
        self._prepare(spoke, f"nameserver {f'192.168.{node_id}.1' if behind_nat else RESOLVER}")
        return spoke

    @staticmethod
    def _prepare(node, resolv_conf):
        node.host.sh(f"""
            {NO_DAD}
            echo 'hosts: files dns' >/run/nsswitch.conf
            echo '{resolv_conf}' >/run/resolv.conf; mount --bind /run/resolv.conf /etc/resolv.conf""")

    @staticmethod
    def _give_ipv6(node, device):
        node.host.sh(f"""ip address add {public(node.config['local_id'])[6]}/64 dev {device} nodad
                         ip route add default via {GATEWAY6}""")


TUNNEL = (HUB, "udp", PORT)


def warnings_of(node):
    return "\n".join(node.status()["warnings"])


def findings_of(node):
    """What `axle doctor` objects to."""
    findings = json.loads(node.try_cli(f"doctor --json --config {node.config_file}").stdout)["findings"]
    return [f"{found['check']}: {found['message']}; {found['cure']}" for found in findings if found["severity"] != "ok"]
