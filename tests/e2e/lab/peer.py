"""Wire protocol v1 in Python. It shares no code with the daemon, so each checks the other."""

import os
import socket
import struct
import time
from dataclasses import dataclass
from hashlib import blake2b

from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from .packets import EXPERIMENT, Ip

SO_RCVBUFFORCE, UDP_SEGMENT = 33, 103


@dataclass
class Opened:
    is_keepalive: bool
    epoch: int
    number: int
    plaintext: bytes


class Direction:
    """What one node sends to another."""

    def __init__(self, psk, sender, receiver, masked):
        self.sender, self.masked = sender, masked
        self._key = self._derive(psk, "link", sender.to_bytes(4, "big") + receiver.to_bytes(4, "big"))

    def seal(self, epoch, number, plaintext):
        body = self._cipher(epoch).encrypt(number.to_bytes(12, "little"), plaintext, None)
        header = 1 | (not plaintext) << 8 | self.sender << 16 | epoch << 32 | number << 96
        return (header ^ self._mask(body)).to_bytes(20, "little") + body

    def open(self, datagram):
        body = datagram[20:]
        header = int.from_bytes(datagram[:20], "little") ^ self._mask(body)
        assert header & 0xFFFFFEFF == 1 | self.sender << 16, "wrong version, flags or sender"
        epoch, number = (header >> 32) % 2**64, header >> 96
        plaintext = self._cipher(epoch).decrypt(number.to_bytes(12, "little"), body, None)
        return Opened(bool(header & 1 << 8), epoch, number, plaintext)

    def _cipher(self, epoch):
        return ChaCha20Poly1305(self._derive(self._key, "session", epoch.to_bytes(8, "big")))

    def _mask(self, body):
        return int.from_bytes(self._derive(self._key, "obfs", body[-16:])[:20], "little") if self.masked else 0

    @staticmethod
    def _derive(key, purpose, data):
        return blake2b(f"subnetra-v1-{purpose}".encode() + data, key=key, digest_size=32).digest()


class Peer:
    """A scripted spoke of node 1. It checks on every datagram that epochs and numbers only rise."""

    def __init__(self, node_id, address, psk, masked, udp, hub, epoch=None):
        self.id, self.address, self.udp, self.hub = node_id, address, udp, hub
        self._out, self._in = Direction(psk, node_id, 1, masked), Direction(psk, 1, node_id, masked)
        self._epoch, self._number = epoch or time.time_ns(), 0
        self.last, self.last_source = Opened(False, 0, 0, b""), None
        udp.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 4 << 20)

    def packet(self, destination, size=100, source=None):
        return bytes(Ip(source or self.address, destination, EXPERIMENT, os.urandom(size - 20)))

    def seal(self, plaintext):
        self._number += 1
        return self._out.seal(self._epoch, self._number, plaintext)

    def open(self, datagram):
        opened = self._in.open(datagram)
        assert (opened.epoch, opened.number) > (self.last.epoch, self.last.number), "a nonce came again or too late"
        self.last = opened
        return opened.plaintext

    def send(self, plaintext):
        self.udp.sendto(self.seal(plaintext), self.hub)

    def send_batch(self, plaintexts):
        """As one message, which a receiver with UDP GRO gets in one piece. All but the last have one size."""
        datagrams = [self.seal(plaintext) for plaintext in plaintexts]
        self.udp.sendmsg(datagrams, [(socket.SOL_UDP, UDP_SEGMENT, struct.pack("H", len(datagrams[0])))], 0, self.hub)

    def send_keepalive(self):
        self.send(b"")

    def receive(self):
        """The next datagram's plaintext, which is empty for a keepalive."""
        datagram, self.last_source = self.udp.recvfrom(65535)
        return self.open(datagram)

    def assert_reaches(self, other, sizes=(100,), destination=None, source=None):
        """One burst arrives unchanged and in order, with nothing before it."""
        packets = [self.packet(destination or other.address, size, source) for size in sizes]
        for packet in packets:
            self.send(packet)
        for packet in packets:
            assert other.receive() == packet
