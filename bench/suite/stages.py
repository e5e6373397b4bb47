"""Where the saturated zero-copy memif hub's core spends its cycles, by sampling it with perf."""

import re
import time

from .hubs import LIMITED, PEERS, SATURATE
from .in_memory import clock_ghz
from .lab import Metrics, Setup, open_lab, run

# The first pattern that matches "library symbol" names the stage.
STAGES = {
    "Port driver and buffer pool": r"librte_",
    "Header masks, both": r"(?i)mask(?!ed)",
    "Poly1305, both": r"(?i)poly|authenticate",
    "ChaCha20, both": r"(?i)chacha|stream",
    "Sorting and gathering for the lanes": r"LaneCipher|lanes::",
    "Ingress: frames to datagrams": r"Ingress",
    "Identify": r"identify|from_network",
    "Open, without the cipher": r"Pipeline::open",
    "Admit": r"admit",
    "Route and next hop, with both lookups": r"Pipeline::route|trie::|PolicyTable",
    "Seal, without the cipher": r"Pipeline::seal",
    "Egress: headers and transmit": r"Egress|Transmitter|finish_frame",
    "Other": r"",
}


def cycles_per_stage(setup: Setup, size: str) -> Metrics:
    with open_lab(setup, "zero-copy") as lab:
        lab.write_config(PEERS, dpdk=True)
        traffic = lab.start_dpdk_hub_under_load(*SATURATE, size, "--seal-ahead", 0, seconds=4)
        while not traffic.done() and lab.status()["counters"]["relay_packets"] < 100_000:
            time.sleep(0.1)
        samples = lab.folder / "perf.data"
        run("perf", "record", "--no-buildid-cache", "-e", "cpu-clock", "-C", setup.hub_core, "-o", samples, "sleep", 2)
        figure = traffic.result()["results"][0]["saturated"]
        report = run("perf", "report", "-i", samples, "--stdio", "--quiet", "--sort", "dso,symbol")

    cycles = clock_ghz(setup) * 1e9 / figure["packets_per_second"]
    metrics = {f"{stage} {size}": 0.0 for stage in STAGES}
    for percent, place in re.findall(r"([\d.]+)%\s+(.*)", report):
        stage = next(name for name, pattern in STAGES.items() if re.search(pattern, place))
        metrics[f"{stage} {size}"] += cycles * float(percent) / 100
    return metrics | {key + LIMITED: figure["limit"] == "generator" for key in metrics}
