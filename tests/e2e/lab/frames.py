"""A neighbour of the hub made of raw frames, for what a kernel would hide or cannot send."""

import fcntl
import select
import socket
import struct
import time

from .network import HUB, PORT
from .packets import ECHO_REPLY, MORE_FRAGMENTS, UDP, Ip, echo_request, udp
from .waiting import PATIENCE

IPV4, ARP, DOT1Q, EVERY_PROTOCOL = 0x0800, 0x0806, 0x8100, 3
SOL_PACKET, PACKET_AUXDATA, PACKET_IGNORE_OUTGOING = 263, 8, 23
TUNSETIFF, IFF_TAP, IFF_NO_PI, IFF_MULTI_QUEUE = 0x400454CA, 0x2, 0x1000, 0x100
REQUEST, REPLY = 1, 2
BROADCAST = b"\xff" * 6
ARP_MESSAGE = struct.Struct("!HHBBH6s4s6s4s")


class VethCable:
    """The router's end of the hub's veth."""

    def __init__(self, router):
        self._socket = router.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self._socket.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
        self._socket.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, 1)
        self._socket.bind(("to-hub", EVERY_PROTOCOL))

    def send(self, frame):
        self._socket.send(frame)

    def receive(self):
        """A frame and its VLAN. The kernel takes the tag out of the frame, and reports it beside it."""
        frame, [(_, _, auxiliary)], _, _ = self._socket.recvmsg(65535, 64)
        return frame, struct.unpack_from("H", auxiliary, 16)[0] & 0xFFF


class TapCable:
    """Gives `host` an eth0 with several queues. Frames arrive there on the one that `queue` names."""

    def __init__(self, host, queues):
        self.queue = 0
        self._queues = [host.make(lambda: open("/dev/net/tun", "r+b", buffering=0)) for _ in range(queues)]
        for queue in self._queues:
            fcntl.ioctl(queue, TUNSETIFF, struct.pack("16sH22x", b"eth0", IFF_TAP | IFF_NO_PI | IFF_MULTI_QUEUE))
        host.sh("ip link set eth0 up")

    def send(self, frame):
        self._queues[self.queue].write(frame)

    def receive(self):
        readable, _, _ = select.select(self._queues, [], [], PATIENCE)
        assert readable, "the hub sent nothing"
        return readable[0].read(65535), 0


class Station:
    """Sits on the hub's cable, answers ARP, and keeps all that the hub sends it."""

    address, mac = "203.0.113.99", bytes.fromhex("020000000099")

    def __init__(self, lab, vlan=0, cable=None):
        self.vlan = vlan
        self.packets, self.arp_replies, self.vlans_seen = [], [], set()
        self._echoes = 0
        self._cable = cable or VethCable(lab.router)
        self.hub_mac = self.ask_for_hub()

    def ask_for_hub(self):
        answered = len(self.arp_replies)
        self._send_arp(REQUEST, BROADCAST, socket.inet_aton(HUB))
        self._read_until(lambda: len(self.arp_replies) > answered)
        return self.arp_replies[-1]

    def ping(self):
        """Also a barrier: the hub's kernel has by now answered all that it got earlier."""
        self._echoes += 1
        request = echo_request(self.address, HUB, self._echoes)
        self.send(request)
        self._read_until(lambda: any(reply.payload[4:] == request.payload[4:] for reply in self.icmp(ECHO_REPLY)))

    def icmp(self, kind):
        return [packet for packet in self.packets if packet.is_icmp(kind)]

    def datagram(self, data, port=PORT, **fields):
        return udp((self.address, 40000), (HUB, port), data, **fields)

    def send(self, packet, vlan=None, padding=b""):
        self._send_frame(self.hub_mac, IPV4, bytes(packet) + padding, vlan)

    def receive_fragments(self):
        """Takes the packets of the next UDP datagram, which the hub sends in order."""
        fragments = []
        while not fragments or fragments[-1].fragment & MORE_FRAGMENTS:
            fragments.append(self._read_until(lambda: next((p for p in self.packets if p.protocol == UDP), None)))
            self.packets.remove(fragments[-1])
        return fragments

    def receive(self):
        return b"".join(fragment.payload for fragment in self.receive_fragments())[8:]

    def _send_frame(self, destination, kind, payload, vlan=None):
        vlan = self.vlan if vlan is None else vlan
        tag = struct.pack("!HH", DOT1Q, vlan) if vlan else b""
        self._cable.send((destination + self.mac + tag + struct.pack("!H", kind) + payload).ljust(60, b"\0"))

    def _send_arp(self, operation, mac, address):
        message = ARP_MESSAGE.pack(1, IPV4, 6, 4, operation, self.mac, socket.inet_aton(self.address), mac, address)
        self._send_frame(mac, ARP, message)

    def _read_until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            assert time.monotonic() < deadline, "the hub did not send what was expected"
            self._read()
        return result

    def _read(self):
        frame, vlan = self._cable.receive()
        if frame[:6] not in (self.mac, BROADCAST):
            return
        self.vlans_seen.add(vlan)
        kind = int.from_bytes(frame[12:14], "big")
        if kind == IPV4:
            self.packets.append(Ip.parse(frame[14:]))
        elif kind == ARP:
            operation, mac, sender, _, target = ARP_MESSAGE.unpack_from(frame, 14)[4:]
            if target != socket.inet_aton(self.address):
                return
            if operation == REQUEST:
                self._send_arp(REPLY, mac, sender)
            else:
                self.arp_replies.append(mac)
