"""Real hubs under axle-bench."""

import os
import time
from pathlib import Path
from typing import Any

from .lab import HUB_MAC, Metrics, Setup, open_lab

# Subnetra tries its peers' keys in turn, so it is at its best with the fewest. It takes 32 at most.
PEERS, MOST_SUBNETRA_PEERS = 2, 32
LIMITED = " limited"
SATURATE = ("--measure", "saturated", "--size")


def rates(name: str, report: Any) -> Metrics:
    metrics = {}
    for result in report["results"]:
        key, figure = f"{name} {result['size']}", result["saturated"]
        metrics[key] = figure["packets_per_second"] / 1e6
        metrics[key + LIMITED] = figure["limit"] == "generator"
    return metrics


def dpdk_hub(setup: Setup, link: str) -> Metrics:
    with open_lab(setup, link) as lab:
        lab.write_config(PEERS, dpdk=True)
        return rates(f"dpdk {link}", lab.start_dpdk_hub_under_load(*SATURATE, "64,1400").result())


def kernel_hub(setup: Setup, name: str, daemon: Path, peers: int = PEERS) -> Metrics:
    with open_lab(setup, "veth") as lab:
        lab.write_config(peers, dpdk=False)
        lab.start_kernel_hub(daemon)
        return rates(name, lab.generate(*SATURATE, "64,1400" if peers == PEERS else "64"))


def testpmd(setup: Setup) -> Metrics:
    with open_lab(setup, "veth") as lab:
        lab.write_config(PEERS, dpdk=False)
        lab.start_testpmd()
        return rates("testpmd", lab.generate(*SATURATE, "64", "--reflector", "--hub-mac", HUB_MAC))


def cpu_seconds(*pids: int) -> float:
    tasks = [task for pid in pids for task in Path(f"/proc/{pid}/task").iterdir()]
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def idle_percent(setup: Setup, link: str) -> Metrics:
    with open_lab(setup, link) as lab:
        lab.write_config(1000, dpdk=True)
        pids = lab.start_dpdk_hub(), lab.status()["engine"]["pid"]
        time.sleep(0.1)
        before, start = cpu_seconds(*pids), time.monotonic()
        time.sleep(setup.seconds)
        return {f"idle {link}": 100 * (cpu_seconds(*pids) - before) / (time.monotonic() - start)}


def shield_worker(engine: int) -> None:
    """Keeps the machine's other tasks off the worker's core, as isolating the core would.

    Linux takes the core back for a moment after 0.95 s of that, so the trial has to be shorter.
    """
    for task in Path(f"/proc/{engine}/task").iterdir():
        if "worker" in (task / "comm").read_text():
            os.sched_setscheduler(int(task.name), os.SCHED_FIFO, os.sched_param(1))


def latency(setup: Setup) -> Metrics:
    with open_lab(setup, "memif") as lab:
        lab.write_config(1000, dpdk=True)
        lab.start_dpdk_hub()
        loaded = lab.generate("--size", 64, seconds=setup.seconds / 2)["results"][0]
        lone, rare = (lab.generate("--size", 64, "--measure", "latency", "--rate", rate)["results"][0]["latency"]
                      for rate in (10_000, 50))
        shield_worker(lab.status()["engine"]["pid"])
        half = loaded["saturated"]["packets_per_second"] / 2
        shielded = lab.generate("--size", 64, "--measure", "latency", "--rate", half, seconds=0.8)["results"][0]
    metrics = {"lone p50": lone["p50_us"], "rare p50": rare["p50_us"], "shielded p99": shielded["latency"]["p99_us"],
               "shielded p99" + LIMITED: "generator" in (loaded["saturated"]["limit"], shielded["latency"]["limit"]),
               "zero loss": loaded["zero_loss"]["packets_per_second"] / 1e6,
               "zero loss" + LIMITED: loaded["zero_loss"]["limit"] == "generator"}
    for key in ("p50", "p99", "p99_9"):
        metrics[key] = loaded["latency"][f"{key}_us"]
        metrics[key + LIMITED] = "generator" in (loaded["saturated"]["limit"], loaded["latency"]["limit"])
    return metrics
