"""The results as Markdown, which also reads well on a terminal."""

from statistics import median

from .lab import Metrics
from .rows import Row, was_limited


def number(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.1f}" if value >= 10 else f"{value:.2f}"


def verdict(row: Row, value: float, unit: str) -> str:
    if row.at_least is not None:
        return f"{row.at_least:g}{unit} or more: {'met' if value >= row.at_least else 'MISSED'}"
    if row.at_most is not None:
        return f"{row.at_most:g}{unit} or less: {'met' if value <= row.at_most else 'MISSED'}"
    return ""


def cells(row: Row, rounds: list[Metrics]) -> list[str]:
    values = [row.value(metrics) for metrics in rounds]
    unit = "x" if row.against else f" {row.unit}".rstrip()
    sides = ""
    if row.against:
        own, other = (median(metrics[key] for metrics in rounds) for key in (row.key, row.against))
        sides = f"{number(own)} / {number(other)} {row.unit}"
    notes = [verdict(row, median(values), unit)]
    if was_limited(row.against, rounds):
        notes = ["NOT SHOWN: the generator limited the yardstick"]
    if was_limited(row.key, rounds):
        notes.append("the generator limited Axle")
    return [row.label, sides, number(median(values)) + unit, f"{number(min(values))} to {number(max(values))}",
            "; ".join(filter(None, notes))]


def section(title: str, rows: list[Row], rounds: list[Metrics]) -> str:
    body = [cells(row, rounds) for row in rows if row.is_in(rounds[0])]
    if not body:
        return ""
    columns = [column for column in zip([title, "Both sides", "Median", "Spread", "Target"], *body) if any(column[1:])]
    widths = [max(map(len, column)) for column in columns]
    lines = [[cell.ljust(width) for cell, width in zip(line, widths)] for line in zip(*columns)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)
