"""What users feel, from spoke to hub to spoke: one TCP stream and ping. All three nodes share the machine's cores."""

import contextlib
import json
import re
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

from . import tunnels
from .lab import BenchError, Metrics, Setup, run
from .star import Star, open_star

RIVALS = {"wireguard-go": tunnels.wireguard_go, "Nebula": tunnels.nebula, "OpenVPN": tunnels.openvpn,
          "fastd": tunnels.fastd}
FAR = "10.0.0.3"
MANY_PACKETS = 10_000_000


def ping_times_us(star: Star, count: int) -> list[float]:
    output = star.sh(2, f"ping -n -c {count} -i 0.01 -W 1 {FAR} || true")
    times = re.findall(r"time=([0-9.]+) ms", output)
    if not times:
        raise BenchError(f"no ping was answered:\n{output}")
    return [1000 * float(milliseconds) for milliseconds in times]


def connect(star: Star) -> None:
    star.until_it_works(2, f"ping -c 1 -W 0.3 {FAR}")
    star.start(3, "iperf3", "--server")
    star.until_it_works(3, "ss -Htnl sport 5201 | grep -q .")


def idle_pings(stars: dict[str, Star], turns: int) -> Metrics:
    """In short turns, since the cost of waking a core drifts by more than the tunnels differ."""
    times: dict[str, list[float]] = {name: [] for name in stars}
    for _ in range(turns):
        for name, star in stars.items():
            times[name] += ping_times_us(star, 10)
    return {f"ping {name}": median(each) for name, each in times.items()}


def stream(name: str, star: Star, seconds: int) -> Metrics:
    client = [*star.at(2), "iperf3", "--json", "--client", FAR, "--time", seconds + 1]
    with subprocess.Popen([str(word) for word in client], stdout=subprocess.PIPE) as transfer:
        time.sleep(0.5)
        loaded = median(ping_times_us(star, 25 * seconds))
        report = json.loads(transfer.communicate(timeout=60)[0])
    if "error" in report:
        raise BenchError(f"iperf3 through {name}: {report['error']}")
    return {f"tcp {name}": report["end"]["sum_received"]["bits_per_second"] / 1e9, f"loaded ping {name}": loaded}


def compare(setup: Setup) -> Metrics:
    axled = setup.build / "axled"
    axle = partial(tunnels.v1, hub_daemon=axled, spoke_daemon=axled)
    rivals: dict[str, Callable[[Star], object]] = dict(RIVALS)
    others: dict[str, Callable[[Star], object]] = {
        "Axle": axle, "no offloads": partial(axle, dataplane={"offloads": False}), "veth": tunnels.bare_veth}
    if setup.subnetra:
        rivals["Subnetra"] = partial(tunnels.v1, hub_daemon=setup.subnetra, spoke_daemon=setup.subnetra)
        others["mixed"] = partial(tunnels.v1, hub_daemon=setup.subnetra, spoke_daemon=axled)

    seconds = max(round(setup.seconds), 1)
    with contextlib.ExitStack() as resources:
        stars = {name: Star(resources) for name in others | rivals}
        for name, set_up in (others | rivals).items():
            set_up(stars[name])
            connect(stars[name])
        metrics = idle_pings(stars, 5 * seconds)
        for name, star in stars.items():
            metrics |= stream(name, star, seconds)
    return metrics | {"tcp best": max(metrics[f"tcp {name}"] for name in rivals),
                      "ping best": min(metrics[f"ping {name}"] for name in rivals)}


def field(path: Path, name: str) -> int:
    return next(int(line.split()[1]) for line in path.read_text().splitlines() if line.startswith(name + ":"))


def footprint(setup: Setup, spoke: Path) -> Metrics:
    with open_star() as star:
        process = Path(f"/proc/{tunnels.v1(star, setup.build / 'axled', spoke)[2]}")
        connect(star)

        def megabytes() -> float:
            return field(process / "smaps_rollup", "Rss") * 1024 / 1e6

        def wakes() -> int:
            return sum(field(task / "status", "voluntary_ctxt_switches") for task in (process / "task").iterdir())

        def carry_up_to(total: int) -> None:
            while True:
                status = run(setup.build / "axle", "status", "--json", env=tunnels.v1_environment(star, 2))
                counters = json.loads(status)["counters"]
                if counters["udp_tx_packets"] + counters["udp_rx_packets"] >= total:
                    return
                star.sh(2, f"iperf3 --client {FAR} --time 2 --bidir")

        time.sleep(2)
        before = wakes()
        time.sleep(30)
        metrics = {"spoke wakes": 2.0 * (wakes() - before), "spoke idle": megabytes()}
        carry_up_to(MANY_PACKETS // 10)
        metrics["spoke warm"] = megabytes()
        carry_up_to(MANY_PACKETS + MANY_PACKETS // 10)
        return metrics | {"spoke worn": megabytes()}
