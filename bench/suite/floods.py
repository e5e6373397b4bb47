"""Real hubs with 10,000 peers that offer a quarter of its capacity, and junk at half of it."""

import json
from pathlib import Path
from typing import Any

from .hubs import LIMITED, SATURATE
from .lab import BenchError, Lab, Metrics, Setup, open_lab, run

PEERS = 10_000
ENGINES = {"dpdk": "DPDK over copying memif", "socket": "sockets on a veth"}
JUNK = {"none": "No junk", "random": "Random, from sources that are all different",
        "address": "Random, from peers' addresses", "endpoint": "Random, from peers' endpoints", "replay": "Replays",
        "epochs": "Ever newer epochs with bad tags", "fragments": "Fragments that never complete"}
# On the socket engine these are the kernel's alone.
FOR_THE_TWIN = {"arp": "ARP", "ping": "Ping"}
GREEDY = {"tun": "One peer sends the other 3/4 to the TUN", "dead": "One peer sends the other 3/4 to a dead next hop"}
MOVES = {"random+port": "New port", "address+port": "New port, junk from its own address",
         "random+address": "New address", "repeated+address": "New address, each junk source sends twice"}
IDLE_MOVE = "random+idle"


def start_hub(lab: Lab, engine: str, masked: bool) -> list[int]:
    """Returns its processes."""
    lab.write_config(PEERS, dpdk=engine == "dpdk", masked=masked)
    if engine == "socket":
        return [lab.start_kernel_hub(lab.setup.build / "axled")]
    return [lab.start_dpdk_hub(), lab.status()["engine"]["pid"]]


def resident_kib(pids: list[int]) -> int:
    """Not the proportional size, which changes whenever another program maps one of the same libraries."""
    lines = [line for pid in pids for line in Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()]
    return sum(int(line.split()[1]) for line in lines if line.startswith("Rss:"))


def capacity(lab: Lab) -> float:
    report = lab.generate(*SATURATE, "64", seconds=lab.setup.seconds / 2)
    return float(report["results"][0]["saturated"]["packets_per_second"])


def flood(lab: Lab, rate: float, seconds: float, *trials: str) -> list[Any]:
    lines = run(*lab.at_generator(), lab.setup.build / "bench/flooder", lab.config, lab.device(is_hubs=False),
                round(rate), round(1000 * seconds), *trials)
    return [json.loads(line) for line in lines.splitlines()]


def figures(hub: str, rate: float, outcome: Any) -> Metrics:
    key = f"{hub} {outcome['trial']}"
    share = outcome["offered"] / outcome["seconds"] / (rate / 4)
    metrics = {f"{key} loss": 100 * (1 - outcome["arrived"] / outcome["offered"]), f"{key} share": 100 * share,
               f"{key} answers": outcome["answers"] / outcome["seconds"]}
    if "+" in outcome["trial"]:
        if outcome["back_after"] is None:
            raise BenchError(f"the spoke that moved did not come back ({key})")
        metrics[f"{key} back"] = 1e3 * outcome["back_after"]
    return metrics | {name + LIMITED: share < 0.9 for name in metrics if not name.endswith("share")}


def floods(setup: Setup, engine: str, masked: bool) -> Metrics:
    hub = f"{engine} {'masked' if masked else 'plain'}"
    kinds = [*JUNK, *(FOR_THE_TWIN if engine == "dpdk" else [])]
    with open_lab(setup, "memif" if engine == "dpdk" else "veth") as lab:
        pids = start_hub(lab, engine, masked)
        rate = capacity(lab)
        at_start = resident_kib(pids)
        flood(lab, rate, setup.seconds / 10, *kinds)
        once_flooded = resident_kib(pids)
        outcomes = flood(lab, rate, setup.seconds / 2, *kinds)
        metrics = {f"{hub} capacity": rate / 1e6, f"{hub} first memory": once_flooded - at_start,
                   f"{hub} later memory": resident_kib(pids) - once_flooded,
                   f"{hub} answers": sum(outcome["answers"] for outcome in outcomes if outcome["trial"] in JUNK)}
        if masked:
            lab.cli(*"policy add --src 0.0.0.0/0 --dst 10.0.0.2/32 --action forward --target 0".split())
            run(*lab.at_hub(), "sh", "-ec", "ip link set axle0 up; ip address add 10.0.0.2/16 dev axle0")
            outcomes += flood(lab, rate, setup.seconds / 2, *MOVES, *GREEDY)
    for outcome in outcomes:
        metrics |= figures(hub, rate, outcome)
    return metrics


def idle_spoke(setup: Setup) -> Metrics:
    with open_lab(setup, "memif") as lab:
        start_hub(lab, "dpdk", masked=True)
        rate = capacity(lab)
        [outcome] = flood(lab, rate, 1, IDLE_MOVE)
    return {"idle back": figures("dpdk masked", rate, outcome)[f"dpdk masked {IDLE_MOVE} back"] / 1e3}
