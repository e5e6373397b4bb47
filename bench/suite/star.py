"""Two spokes and a hub in network namespaces, joined by veths with their default offloads.

    spoke 2  198.18.2.2 ── 198.18.2.1  hub 1  198.18.3.1 ── 198.18.3.3  spoke 3

The hub does not route between them. In each tunnel, node N is 10.0.0.N.
"""

import contextlib
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from .lab import BenchError, Word, new_namespace, run

HUB, SPOKES = 1, (2, 3)
NODES = (HUB, *SPOKES)


def hub_address(spoke: int) -> str:
    return f"198.18.{spoke}.1"


class Star:
    def __init__(self, resources: contextlib.ExitStack) -> None:
        self._resources = resources
        self.folder = Path(resources.enter_context(tempfile.TemporaryDirectory(prefix="axle-bench-", dir="/run")))
        self._holders = {node: new_namespace(resources) for node in NODES}
        for node in NODES:
            self.sh(node, "ip link set lo up; echo 1 | tee /proc/sys/net/ipv6/conf/*/disable_ipv6")
        for spoke in SPOKES:
            self.sh(HUB, f"""ip link add to{spoke} up type veth peer name eth0 netns {self._holders[spoke]}
                             ip address add {hub_address(spoke)}/24 dev to{spoke}
                             echo 0 >/proc/sys/net/ipv4/ip_forward""")
            self.sh(spoke, f"ip address add 198.18.{spoke}.{spoke}/24 dev eth0; ip link set eth0 up")

    def at(self, node: int) -> list[Word]:
        return ["nsenter", "--net", "--target", self._holders[node]]

    def sh(self, node: int, script: str) -> str:
        return run(*self.at(node), "sh", "-ec", script)

    def write(self, name: str, text: str) -> Path:
        path = self.folder / name
        path.write_text(text)
        path.chmod(0o600)
        return path

    def start(self, node: int, *command: Word, env: dict[str, str] | None = None) -> "subprocess.Popen[bytes]":
        """It is stopped with the star."""
        with (self.folder / "log").open("ab") as log:
            process = subprocess.Popen([str(word) for word in (*self.at(node), *command)], env=os.environ | (env or {}),
                                       stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        self._resources.callback(process.wait)
        self._resources.callback(process.terminate)
        return process

    def until_it_works(self, node: int, script: str) -> None:
        deadline = time.monotonic() + 30
        while True:
            try:
                self.sh(node, script)
                return
            except BenchError as error:
                if time.monotonic() > deadline:
                    raise BenchError(f"{error}{(self.folder / 'log').read_text(errors='replace')}") from None
            time.sleep(0.05)

    def address_device(self, node: int, device: str) -> None:
        self.until_it_works(node, f"ip link set {device} up; ip address replace 10.0.0.{node}/24 dev {device}")


@contextlib.contextmanager
def open_star() -> Iterator[Star]:
    with contextlib.ExitStack() as resources:
        yield Star(resources)
