"""A hub and a generator, each with a core and a network namespace to itself."""

import contextlib
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HUB, GENERATOR = "198.18.0.1", "198.18.0.2"
HUB_MAC = "02:00:00:00:00:01"
# Behind the generator, which is also the hub's gateway.
SPOKES = "198.19.0.0/16"

Metrics = dict[str, float]
Word = str | int | float | Path


class BenchError(Exception):
    pass


@dataclass(frozen=True)
class Setup:
    build: Path
    subnetra: Path | None
    seconds: float  # of one trial
    hub_core: int
    generator_core: int


def run(*command: Word, env: dict[str, str] | None = None) -> str:
    words = [str(word) for word in command]
    done = subprocess.run(words, capture_output=True, text=True, env=os.environ | (env or {}), timeout=600)
    if done.returncode != 0:
        raise BenchError(f"{' '.join(words)} failed:\n{done.stderr}")
    return done.stdout


def new_namespace(resources: contextlib.ExitStack) -> int:
    """Returns the process that holds it. It has no name, so it ends with this process."""
    holder = resources.enter_context(subprocess.Popen(
        ["unshare", "--net", "sh", "-c", "echo; read -r never"], stdin=subprocess.PIPE, stdout=subprocess.PIPE))
    if not holder.stdout or not holder.stdout.readline():
        raise BenchError("cannot make a network namespace")
    return holder.pid


class Lab:
    """`link` is "veth", "memif", or "zero-copy" for a memif whose buffers are the hub's own."""

    def __init__(self, setup: Setup, link: str, resources: contextlib.ExitStack) -> None:
        self.setup, self.link, self._resources = setup, link, resources
        self.folder = Path(resources.enter_context(tempfile.TemporaryDirectory(prefix="axle-bench-", dir="/run")))
        self.config = self.folder / "hub.json"
        control = str(self.folder / "control")
        self.env = {"AXLE_SOCK": control, "SUBNETRA_SOCK": control, "AXLE_STATE_DIR": str(self.folder),
                    "RUNTIME_DIRECTORY": str(self.folder)}
        self._hub_side, self._generator_side = new_namespace(resources), new_namespace(resources)
        if link == "veth":
            run(*self.at_generator(), "ip", "link", "add", "eth0", "up", "type", "veth",
                "peer", "name", "eth0", "address", HUB_MAC, "netns", self._hub_side)
            run(*self.at_hub(), "sh", "-ec", "ethtool -K eth0 tx off; ip link set eth0 up")

    def at_hub(self, core: int | None = None) -> list[Word]:
        pinning: list[Word] = [] if core is None else ["taskset", "-c", core]
        return ["nsenter", "--net", "--target", self._hub_side, *pinning]

    def at_generator(self) -> list[Word]:
        return ["nsenter", "--net", "--target", self._generator_side, "taskset", "-c", self.setup.generator_core]

    def device(self, is_hubs: bool) -> str:
        if self.link == "veth":
            return "eth0"
        # The client sizes the rings, and only a client can do without copies.
        client = "client,rsize=10,zero-copy=yes" if self.link == "zero-copy" else "client,rsize=11"
        role = client if is_hubs == (self.link == "zero-copy") else "server"
        return f"net_memif0,socket={self.folder}/memif,socket-abstract=no,role={role}"

    def write_config(self, peers: int, dpdk: bool, known_endpoints: bool = True, masked: bool = True) -> None:
        command: list[Word] = [self.setup.build / "axle-bench", "config", self.config, "--peers", peers]
        if known_endpoints:
            command += ["--sources", SPOKES]
        if not masked:
            command += ["--no-masking"]
        if dpdk:
            command += ["--hub-device", self.device(is_hubs=True), "--hub-address", f"{HUB}/24",
                        "--hub-gateway", GENERATOR, "--hub-cores", self.setup.hub_core]
        run(*command)

    def start(self, *command: Word, ready: str) -> int:
        """Returns the process's id once it has printed `ready`. It is stopped with the lab."""
        log = self.folder / "log"
        with log.open("wb") as output:
            process = self._resources.enter_context(subprocess.Popen(
                [str(word) for word in command], env=os.environ | self.env, stdin=subprocess.PIPE, stdout=output,
                stderr=output))
        self._resources.callback(process.wait)
        self._resources.callback(process.terminate)
        deadline = time.monotonic() + 60
        while ready not in log.read_text(errors="replace"):
            if process.poll() is not None or time.monotonic() > deadline:
                raise BenchError(f"the hub did not start:\n{log.read_text(errors='replace')}")
            time.sleep(0.005)
        return process.pid

    def start_dpdk_hub(self) -> int:
        return self.start(*self.at_hub(), self.setup.build / "axled", "--config", self.config, ready="[ready]")

    def start_kernel_hub(self, daemon: Path) -> int:
        run(*self.at_hub(), "sh", "-ec", f"ip address add {HUB}/24 dev eth0; ip route add default via {GENERATOR}")
        return self.start(*self.at_hub(self.setup.hub_core), daemon, "--config", self.config, ready="[ready]")

    def start_testpmd(self) -> int:
        cores = f"0@{self.setup.generator_core},1@{self.setup.hub_core}"
        return self.start(
            *self.at_hub(), "env", "LIBXDP_SKIP_DISPATCHER=1", "stdbuf", "-oL", "dpdk-testpmd", "--lcores", cores,
            "--no-huge", "-m", 512, "--no-pci", "--no-shconf", "--no-telemetry", "--vdev", "net_af_xdp0,iface=eth0",
            "--", "--forward-mode=5tswap", "--burst=64", "--rxd=2048", "--txd=2048", "--total-num-mbufs=16384",
            "--no-iova-contig", "--no-mlockall", ready="Press enter")

    def cli(self, *words: Word) -> str:
        return run(self.setup.build / "axle", *words, env=self.env)

    def status(self) -> Any:
        return json.loads(self.cli("status", "--json"))

    def generate(self, *options: Word, seconds: float | None = None) -> Any:
        return json.loads(run(
            *self.at_generator(), self.setup.build / "axle-bench", "run", "--json", "--config", self.config,
            "--hub", f"{HUB}:18020", "--device", self.device(is_hubs=False), "--address", GENERATOR,
            "--sources", SPOKES, "--duration", seconds or self.setup.seconds, *options))

    def start_dpdk_hub_under_load(self, *options: Word, seconds: float | None = None) -> Future[Any]:
        """Starts the two in the order that the link needs: a memif's server comes first."""
        if self.link != "zero-copy":
            self.start_dpdk_hub()
        background = self._resources.enter_context(ThreadPoolExecutor(1))
        report = background.submit(self.generate, *options, seconds=seconds)
        if self.link == "zero-copy":
            while not (self.folder / "memif").exists():
                if report.done():
                    return report
                time.sleep(0.01)
            self.start_dpdk_hub()
        return report


@contextlib.contextmanager
def open_lab(setup: Setup, link: str) -> Iterator[Lab]:
    with contextlib.ExitStack() as resources:
        yield Lab(setup, link, resources)
