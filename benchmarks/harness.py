"""Timing and reporting for the benchmarks. Each module has `run()`, which yields Figures."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """One measured number, and its target if it has one."""

    what: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    def __str__(self) -> str:
        target = ""
        if self.at_least is not None:
            target = f"at least {self.at_least:g}: {'met' if self.value >= self.at_least else 'MISSED'}"
        if self.at_most is not None:
            target = f"at most {self.at_most:g}: {'met' if self.value <= self.at_most else 'MISSED'}"
        return f"| {self.what} | {self.value:.3g} | {target} | {self.detail} |"


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The least processor time of several runs, which other load on the machine disturbs least."""
    best = float("inf")
    for _ in range(repeats):
        start = time.process_time()
        work()
        best = min(best, time.process_time() - start)
    return best


def show(figures: Iterable[Figure]) -> None:
    for figure in figures:
        print(figure, flush=True)
