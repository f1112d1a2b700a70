"""Figures, and the table that they are printed in."""

import math
import statistics
from collections.abc import Callable, Sequence
from typing import TypeVar

RUNS = 5
T = TypeVar("T")


def in_turns(*measures: Callable[[], T]) -> list[list[T]]:
    """The results of each. They take turns, so that a drift of the machine falls on all alike."""
    return [list(results) for results in zip(*([measure() for measure in measures] for _ in range(RUNS)), strict=True)]


def percentile(values: Sequence[float], share: float) -> float:
    return sorted(values)[math.ceil(share * len(values)) - 1]


def digits(number: float) -> str:
    """Three significant ones."""
    places = 2 - math.floor(math.log10(abs(number))) if number else 0
    return f"{round(number, places):,.{max(places, 0)}f}"


def spread(values: Sequence[float], unit: str = "") -> str:
    return f"{digits(statistics.median(values))}{unit} ({digits(min(values))}–{digits(max(values))})"  # noqa: RUF001


def row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def judge(what: str, ours: str, beside: str, target: str, is_met: bool) -> None:
    row(what, ours, beside, target, "yes" if is_met else "**no**")


def at_most(what: str, values: Sequence[float], unit: str, limit: float) -> None:
    judge(what, spread(values, unit), "", f"at most {limit:g}{unit}", statistics.median(values) <= limit)


def compare(
    what: str, ours: Sequence[float], other: str, theirs: Sequence[float], unit: str, most: float = 0, least: float = 0
) -> None:
    """The ratio of the medians has a `most`, or else a `least`."""
    ratio = statistics.median(ours) / statistics.median(theirs)
    target, is_met = (f"at most {most:g}", ratio <= most) if most else (f"at least {least:g}", ratio >= least)
    judge(what, spread(ours, unit), f"{other}: {spread(theirs, unit)}", f"{ratio:.2f} times; {target}", is_met)


def report(what: str, times: Sequence[float]) -> None:
    p50, p99 = percentile(times, 0.5), percentile(times, 0.99)
    print(f"{what}: p50 {p50:.0f} ms, p99 {p99:.0f} ms, max {max(times):.0f} ms ({len(times)} times)", flush=True)
