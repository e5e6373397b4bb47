"""Real hubs under axle-bench."""

import time
from pathlib import Path

from .lab import HUB_MAC, Lab, Metrics, Setup, Word, open_lab

# The most that a stock Subnetra takes. Every hub that is compared with it gets the same.
PEERS = 32
LIMITED = " limited"


def saturated(lab: Lab, name: str, *options: Word, sizes: str = "64,1400") -> Metrics:
    metrics = {}
    for result in lab.generate("--measure", "saturated", "--size", sizes, *options)["results"]:
        key, figure = f"{name} {result['size']}", result["saturated"]
        metrics[key] = figure["packets_per_second"] / 1e6
        metrics[key + LIMITED] = figure["limit"] == "generator"
    return metrics


def dpdk_hub(setup: Setup, link: str) -> Metrics:
    with open_lab(setup, link) as lab:
        lab.write_config(PEERS, dpdk=True)
        lab.start_dpdk_hub()
        return saturated(lab, f"dpdk {link}")


def kernel_hub(setup: Setup, name: str, daemon: Path) -> Metrics:
    with open_lab(setup, "veth") as lab:
        lab.write_config(PEERS, dpdk=False)
        lab.start_kernel_hub(daemon)
        return saturated(lab, name)


def testpmd(setup: Setup) -> Metrics:
    with open_lab(setup, "veth") as lab:
        lab.write_config(PEERS, dpdk=False)
        lab.start_testpmd()
        return saturated(lab, "testpmd", "--reflector", "--hub-mac", HUB_MAC, sizes="64")


def cpu_seconds(*pids: int) -> float:
    tasks = [task for pid in pids for task in Path(f"/proc/{pid}/task").iterdir()]
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def latency_and_idleness(setup: Setup) -> Metrics:
    with open_lab(setup, "memif") as lab:
        lab.write_config(1000, dpdk=True)
        pids = lab.start_dpdk_hub(), lab.status()["engine"]["pid"]
        loaded = lab.generate("--size", 64, seconds=setup.seconds / 2)["results"][0]
        lone = lab.generate("--size", 64, "--measure", "latency", "--rate", 10_000)["results"][0]["latency"]
        time.sleep(0.1)
        before, start = cpu_seconds(*pids), time.monotonic()
        time.sleep(setup.seconds)
        return {"idle": 100 * (cpu_seconds(*pids) - before) / (time.monotonic() - start),
                "zero loss": loaded["zero_loss"]["packets_per_second"] / 1e6,
                "lone p50": lone["p50_us"],
                **{key: loaded["latency"][f"{key}_us"] for key in ("p50", "p99", "p99_9")}}
