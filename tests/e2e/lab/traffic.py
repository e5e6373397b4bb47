"""Ordinary traffic between hosts."""

import hashlib
import os
import socket
from concurrent.futures import ThreadPoolExecutor

from .waiting import PATIENCE


def assert_pings(host, address, size=84):
    """Three packets of `size` bytes, which the sender may not fragment, are answered."""
    headers = 48 if ":" in address else 28
    output = host.sh(f"ping -n -c 3 -i 0.01 -w {PATIENCE} -M do -s {size - headers} {address}")
    assert "DUP" not in output and "wrong data" not in output


def assert_tcp_carries(source, destination, address, size=4 << 20, port=0):
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    data = os.urandom(size)
    listener = destination.socket(family, socket.SOCK_STREAM)
    listener.bind((address, port))
    listener.listen()
    client = source.socket(family, socket.SOCK_STREAM)
    client.connect(listener.getsockname())

    def answer_with_hash():
        with listener.accept()[0] as connection, connection.makefile("rb") as stream:
            connection.settimeout(PATIENCE)
            connection.sendall(hashlib.sha256(stream.read()).digest())

    with ThreadPoolExecutor(1) as pool:
        server = pool.submit(answer_with_hash)
        client.sendall(data)
        client.shutdown(socket.SHUT_WR)
        assert client.recv(64) == hashlib.sha256(data).digest()
        server.result()


def assert_connected(first, first_address, second, second_address, mtu=1436):
    """Full-size pings and a TCP transfer, each way."""
    for source, destination, address in ((first, second, second_address), (second, first, first_address)):
        assert_pings(source, address, mtu)
        assert_tcp_carries(source, destination, address)
