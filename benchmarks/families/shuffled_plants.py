"""One plant written in two orders, through `solve` and `reconcile`.

The units, their ports, the streams, components, equations, variables, specifications and meters are shuffled. Two
trials in five reconcile synthetic readings, whose columns and rows are shuffled too. One reading has a gross error, and
one is missing.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

import flowsheet as fs
from benchmarks.families import Finding, Outcome, judged
from benchmarks.families._designs import Design, differences, random_design, weighty
from benchmarks.families._metering import Metered

FAMILY, QUICK, LONG = "another order", 4, 504
FEW_ROWS, MANY_ROWS = 2, 52
BIAS = 8.0  # in sigmas
IN_SIGMAS, IN_CHI_SQUARE = 0.02, 0.02


def shuffled(part: Any, random: np.random.Generator) -> Any:
    """Every mapping and every list in another order. In these plants no order has a meaning."""
    if isinstance(part, dict):
        return {key: shuffled(part[key], random) for key in shuffled(list(part), random)}
    if isinstance(part, list):
        return [shuffled(part[k], random) for k in random.permutation(len(part))]
    return part


def trial(seed: int) -> Finding:
    random = np.random.default_rng(seed)
    design = random_design(seed, random)
    one = fs.solve(design.plant())
    streams = {name: {} for name in one.layout.streams}
    if seed % 5 < 2:
        return _reconciled_twice(design, streams, seed, random)
    other = fs.solve(fs.Flowsheet(**shuffled(design.stated(streams=streams), random)))
    faults = differences(one, other)[:3] + ["the warnings"] * (len(one.warnings) != len(other.warnings))
    return judged(f"{design.kind}: {', '.join(faults)} differ" if faults else "")


def _reconciled_twice(design: Design, streams: dict[str, Any], seed: int, random: np.random.Generator) -> Finding:
    metered = Metered(design, random)
    readings = metered.rows(MANY_ROWS if seed % 25 == 21 else FEW_ROWS, random)[2]
    biased = random.integers(len(metered.tags))
    readings[0, biased] += BIAS * metered.sigmas[biased]
    spare = [number for number, name in enumerate(metered.names) if name not in design.gauged]
    if spare:
        readings[1, random.choice(spare)] = np.nan
    data, order = metered.table(readings), random.permutation(len(readings))
    other_data = data.iloc[order][shuffled(metered.tags, random)].reset_index(drop=True)
    sections = metered.sections() if seed % 4 else metered.sections() | {"specs": design.specs}
    one = fs.reconcile(fs.Flowsheet(**sections), data)
    other = fs.reconcile(fs.Flowsheet(**shuffled(sections | {"streams": streams}, random)), other_data)
    if not (one.converged and other.converged):
        return Finding(Outcome.FAILED, f"{design.kind}: {one.status}, and {other.status}")
    faults = list(_differences_of_tables(metered, one.table.iloc[order], other.table))
    notes = weighty([*one.warnings, *other.warnings])
    return judged(f"{design.kind}: {', '.join(faults)}" if faults else "", notes)


def _differences_of_tables(metered: Metered, one: Any, other: Any) -> Iterator[str]:
    for columns in (metered.tags, [f"{tag} sigma" for tag in metered.tags]):
        first, second = (table[columns].to_numpy() / metered.sigmas for table in (one, other))
        if not np.allclose(first, second, rtol=0, atol=IN_SIGMAS, equal_nan=True):
            yield f"{columns[0]} and its like differ by {np.nanmax(np.abs(first - second)):.2g} sigmas"
    if not np.allclose(one["chi_square"], other["chi_square"], rtol=1e-3, atol=IN_CHI_SQUARE):
        yield "chi-square differs"
    for column in ("redundancy", "suspects"):
        yield from (f"{column} {a} and {b}" for a, b in zip(one[column], other[column], strict=True) if a != b)
