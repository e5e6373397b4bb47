"""IP, TCP, UDP and ICMP, as far as the tests build and read them."""

import struct
from dataclasses import dataclass, replace
from socket import AF_INET6, inet_aton, inet_ntoa, inet_pton

ICMP, TCP, UDP, EXPERIMENT = 1, 6, 17, 253
ECHO_REPLY, UNREACHABLE, ECHO_REQUEST = 0, 3, 8
DONT_FRAGMENT, MORE_FRAGMENTS, OFFSET = 0x4000, 0x2000, 0x1FFF
IP_HEADER = struct.Struct("!BBHHHBBH4s4s")


def checksum(data):
    """Ones' complement addition is addition modulo 0xFFFF. Data that includes its checksum gives 0."""
    return -int.from_bytes(data + bytes(len(data) % 2), "big") % 0xFFFF


def with_checksum(data, offset, pseudo_header=b""):
    return data[:offset] + (checksum(pseudo_header + data) or 0xFFFF).to_bytes(2, "big") + data[offset + 2:]


@dataclass
class Ip:
    source: str
    destination: str
    protocol: int
    payload: bytes
    ident: int = 0
    fragment: int = 0
    options: bytes = b""

    def __bytes__(self):
        size = 20 + len(self.options)
        header = IP_HEADER.pack(0x40 + size // 4, 0, size + len(self.payload), self.ident, self.fragment, 64,
                                self.protocol, 0, inet_aton(self.source), inet_aton(self.destination))
        return with_checksum(header + self.options, 10) + self.payload

    @classmethod
    def parse(cls, data):
        first, _, total, ident, fragment, _, protocol, _, source, destination = IP_HEADER.unpack_from(data)
        size = first % 16 * 4
        assert checksum(data[:size]) == 0 and total <= len(data), "a damaged IPv4 header"
        return cls(inet_ntoa(source), inet_ntoa(destination), protocol, data[size:total], ident, fragment)

    def split(self, size):
        """Fragments with `size` bytes of payload each, a multiple of 8."""
        return [replace(self, payload=self.payload[at:at + size],
                        fragment=at // 8 | (MORE_FRAGMENTS if at + size < len(self.payload) else 0))
                for at in range(0, len(self.payload), size)]

    def is_icmp(self, kind):
        return self.protocol == ICMP and self.payload[0] == kind


def udp(source, destination, data, **fields):
    """`source` and `destination` are (address, port)."""
    size = 8 + len(data)
    pseudo_header = inet_aton(source[0]) + inet_aton(destination[0]) + struct.pack("!HH", UDP, size)
    datagram = with_checksum(struct.pack("!4H", source[1], destination[1], size, 0) + data, 6, pseudo_header)
    return Ip(source[0], destination[0], UDP, datagram, **fields)


def udp6(source, destination, data):
    """Like `udp`, but as bytes."""
    size = 8 + len(data)
    addresses = inet_pton(AF_INET6, source[0]) + inet_pton(AF_INET6, destination[0])
    datagram = struct.pack("!4H", source[1], destination[1], size, 0) + data
    return (struct.pack("!IHBB", 6 << 28, size, UDP, 64) + addresses +
            with_checksum(datagram, 6, addresses + struct.pack("!HH", UDP, size)))


def tcp(source, destination, sequence, data, **fields):
    """A segment in the middle of a stream."""
    segment = struct.pack("!HHIIBBHHH", 40000, 80, sequence, 1, 0x50, 0x10, 1000, 0, 0) + data
    pseudo_header = inet_aton(source) + inet_aton(destination) + struct.pack("!HH", TCP, len(segment))
    return Ip(source, destination, TCP, with_checksum(segment, 16, pseudo_header), **fields)


def echo_request(source, destination, number):
    return Ip(source, destination, ICMP, with_checksum(struct.pack("!BBHHH", ECHO_REQUEST, 0, 0, 1, number), 2))
