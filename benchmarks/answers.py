"""The long run of every generator in `families`: how often an answer is wrong, and how often it has a warning."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from benchmarks.families import Outcome, attempt, generators
from benchmarks.harness import Figure


def run() -> Iterator[Figure]:
    for name, generator in generators().items():
        counts = Counter(attempt(generator, seed).outcome for seed in range(generator.LONG))
        others = ", ".join(f"{counts[outcome]} {outcome.value}" for outcome in Outcome if outcome != Outcome.WRONG)
        what = f"{generator.FAMILY}, `{name}`: wrong in silence, of {generator.LONG}"
        yield Figure(what, counts[Outcome.WRONG], at_most=0, detail=others)
