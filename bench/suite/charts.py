"""Bar charts as SVG."""

from html import escape
from pathlib import Path
from statistics import median

from .hubs import PEERS
from .in_memory import SIZES
from .lab import Metrics
from .rows import HUBS, size_name, was_limited
from .table import number

WIDTH, LABELS, LONGEST_BAR, LINE = 720, 250, 390, 24
OURS, THEIRS = "#1f6feb", "#8c959f"

# Each group has a heading, and bars that are a label, a metric and a colour.
Groups = dict[str, list[tuple[str, str, str]]]


def text(x: float, y: int, content: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y}"{style}>{escape(content)}</text>'


def chart(title: str, machine: str, groups: Groups, rounds: list[Metrics]) -> str:
    measured = {heading: [(label, key, colour, median(metrics[key] for metrics in rounds))
                          for label, key, colour in bars if key in rounds[0]] for heading, bars in groups.items()}
    scale = LONGEST_BAR / max(bar[-1] for bars in measured.values() for bar in bars)
    shapes = [text(16, 28, title, ' font-size="16" font-weight="bold"'), text(16, 48, machine, ' fill="#57606a"')]
    y = 56
    for heading, bars in measured.items():
        y += LINE + 4
        shapes.append(text(16, y, heading, ' font-weight="bold"'))
        for label, key, colour, value in bars:
            y += LINE
            figure = number(value) + (" or more: the generator's limit" if was_limited(key, rounds) else "")
            shapes += [text(LABELS - 10, y, label, ' text-anchor="end"'),
                       f'<rect x="{LABELS}" y="{y - 14}" width="{value * scale:.1f}" height="18" fill="{colour}"/>',
                       text(LABELS + value * scale + 6, y, figure)]
    size = f'width="{WIDTH}" height="{y + 20}"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13">',
                      f'<rect {size} fill="#fff"/>', *shapes, "</svg>\n"])


def draw(folder: Path, machine: str, backend: str, rounds: list[Metrics]) -> None:
    hubs: Groups = {f"{size} B packets": [*((f"Axle, {label}", f"{key} {size}", OURS) for key, label in HUBS.items()),
                                          ("testpmd on a veth, no crypto", f"testpmd {size}", THEIRS),
                                          ("Subnetra on a veth", f"subnetra {size}", THEIRS)]
                    for size in ("64", "1400")}
    pipeline: Groups = {size_name(size): [("Axle's whole pipeline", f"pipeline {backend} {size}", OURS),
                                          ("IPsec-MB's open and seal alone", f"ipsec-mb {size}", THEIRS)]
                        for size in SIZES}
    folder.mkdir(parents=True, exist_ok=True)
    for name, subject, groups in (("hubs", f"Real hubs with {PEERS} peers", hubs),
                                  ("pipeline", "In memory with 1,000 peers", pipeline)):
        title = f"{subject}, masked, on one core: million packets a second"
        (folder / f"{name}.svg").write_text(chart(title, machine, groups, rounds))
