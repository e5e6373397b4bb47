"""How long the DPDK hub on a veth is silent when one of its processes is killed or hangs."""

import os
import signal
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from .lab import BenchError, Lab, Metrics, Setup, open_lab

PEERS, RATE, SECONDS = 1000, 5000, 4


def gap(setup: Setup, disturb: Callable[[Lab, int], None]) -> float:
    """The time that the lost packets of a steady stream stand for. `disturb` gets axled's process id."""
    with open_lab(setup, "veth") as lab, ThreadPoolExecutor(1) as background:
        lab.write_config(PEERS, dpdk=True)
        axled = lab.start_dpdk_hub()
        report = background.submit(lab.generate, "--size", 64, "--measure", "latency", "--rate", RATE, seconds=SECONDS)
        while not report.done() and lab.status()["counters"]["relay_packets"] < PEERS + RATE / 2:
            time.sleep(0.05)
        disturb(lab, axled)
        lost = report.result()["results"][0]["latency"]["lost"]
        if lost > RATE * (SECONDS - 1):
            raise BenchError("the hub did not recover")
        return float(lost / RATE)


def replace_axled(lab: Lab, axled: int) -> None:
    os.kill(axled, signal.SIGKILL)
    os.waitid(os.P_PID, axled, os.WEXITED | os.WNOWAIT)
    lab.start_dpdk_hub()


def gaps(setup: Setup) -> Metrics:
    return {"axled killed": gap(setup, replace_axled),
            "engine killed": gap(setup, lambda lab, _: os.kill(lab.status()["engine"]["pid"], signal.SIGKILL)),
            "engine hung": gap(setup, lambda lab, _: os.kill(lab.status()["engine"]["pid"], signal.SIGSTOP))}
