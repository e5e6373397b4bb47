"""The real DPDK hub with the most peers and a million rules."""

import json
import random
import socket
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from .hubs import SATURATE, rates
from .lab import BenchError, Lab, Metrics, Setup, open_lab, run

MOST_PEERS = 65_534
RULES = 1_000_000
Value = TypeVar("Value")


def timed(action: Callable[[], Value]) -> tuple[float, Value]:
    start = time.monotonic()
    value = action()
    return time.monotonic() - start, value


def memory(*pids: int) -> int:
    """Pages that both processes map are counted once."""
    lines = [line for pid in pids for line in Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()]
    return sum(1024 * int(line.split()[1]) for line in lines if line.startswith("Pss:"))


def busy_hub(lab: Lab, peers: int) -> Metrics:
    lab.write_config(peers, dpdk=True)
    seconds, pid = timed(lab.start_dpdk_hub)
    rate = rates(f"memif {peers} peers", lab.generate(*SATURATE, "64"))
    return {**rate, f"ready {peers}": seconds, f"memory {peers}": memory(pid, lab.status()["engine"]["pid"])}


def rule(address: int, length: int, target: int) -> str:
    destination = socket.inet_ntoa((address >> 32 - length << 32 - length).to_bytes(4, "big"))
    return f"policy add --src 0.0.0.0/0 --dst {destination}/{length} --action forward --target {target}\n"


def million_rules(lab: Lab) -> Metrics:
    # Distinct /24s and /32s outside the peers' own 10.0.0.0/8.
    networks = random.Random(1).sample(range(11 << 16, 224 << 16), RULES)
    script = lab.folder / "rules"
    script.write_text("".join(rule(network << 8 | 7, 32 if i % 10 == 0 else 24, 2 + i % 1000)
                              for i, network in enumerate(networks)))
    load_seconds, _ = timed(lambda: lab.cli("policy", "load", script))
    add_seconds = max(timed(lambda: lab.cli(*rule(0x64 << 24, length, 2).split()))[0] for length in range(0, 33, 4))

    count_rules = ("sh", "-c", '"$0" policy show | wc -l', lab.setup.build / "axle")
    show_seconds, shown = timed(lambda: run(*count_rules, env=lab.env))
    text_seconds, text = timed(lambda: lab.cli("status"))
    json_seconds, status = timed(lambda: lab.cli("status", "--json"))
    parsed = json.loads(status)
    if not (int(shown) == parsed["rules"] >= RULES + MOST_PEERS
            and text.count("  id=") == len(parsed["peers"]) == MOST_PEERS):
        raise BenchError("an answer of the CLI is not whole")
    return {"load": load_seconds, "add": 1e3 * add_seconds, "show": show_seconds, "status": text_seconds,
            "status json": json_seconds}


def one_by_one(lab: Lab) -> Metrics:
    """Each rule waits for its acknowledgement, as in a script that runs `axle` 10,000 times."""
    with socket.socket(socket.AF_UNIX) as client:
        client.connect(lab.env["AXLE_SOCK"] + ".stream")

        def add_thousand(first: int) -> None:
            for number in range(first, first + 1000):
                client.sendall(rule(number * 400_009 + (11 << 24), 32, 2).encode())
                if client.recv(4096) != b"ok 0\n":
                    raise BenchError("a rule was refused")

        seconds = [timed(lambda: add_thousand(first))[0] for first in range(0, 10_000, 1000)]
    return {"first thousand": 1e3 * seconds[0], "last thousand": 1e3 * seconds[-1]}


def large_hub(setup: Setup) -> Metrics:
    metrics = {}
    for peers in (1000, 10_000, MOST_PEERS):
        with open_lab(setup, "memif") as lab:
            metrics.update(busy_hub(lab, peers))
            if peers == 1000:
                metrics.update(one_by_one(lab))
            if peers == MOST_PEERS:
                metrics.update(million_rules(lab))
    metrics["memory per peer"] = (metrics[f"memory {MOST_PEERS}"] - metrics["memory 1000"]) / (MOST_PEERS - 1000)
    return metrics


def unknown_callers(setup: Setup) -> Metrics:
    with open_lab(setup, "memif") as lab:
        lab.write_config(10_000, dpdk=True, known_endpoints=False)
        lab.start_dpdk_hub()
        return {"callers": lab.generate(*SATURATE, "64", seconds=0.1)["connect_seconds"]}
