"""A design is solved and metered, its design values are dropped, and synthetic readings are reconciled.

The fit must be that of SciPy's least squares, started at the truth. A sound row may raise a false alarm, but SciPy must
find evidence for each further suspect. A meter with a large bias must be named, unless the one that is named explains
the readings at least as well. One trial in seven has enough rows for the batch kernel.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.stats import norm

import flowsheet as fs
from benchmarks.families import Finding, Outcome, judged
from benchmarks.families._designs import random_design, weighty
from benchmarks.families._metering import Metered
from flowsheet.estimators.reconciliation.row import Row

FAMILY, QUICK, LONG = "a twin", 7, 504
MANY_ROWS = 56
COMPARED = 2  # of many rows, besides the worst and those with several suspects
BIAS = 10.0  # in sigmas of its own estimate
WELL_CHECKED = 0.05  # the least share of a biased meter's variance that is left in its adjustment
IN_CHI_SQUARE, IN_SIGMAS = 0.02, 0.05
AS_LIKELY = 4.0  # in chi-square: the data do not choose between two meters whose fits are this close
LEAST_FALL = norm.ppf(0.975) ** 2  # in chi-square, for a meter to be named: the limit of a single test


def trial(seed: int) -> Finding:
    random = np.random.default_rng(seed)
    metered = Metered(random_design(seed, random), random)
    points, truth, readings = metered.rows(MANY_ROWS if seed % 7 == 0 else 1, random)
    spare = 1 - np.diag(metered.projection(points[0]))
    biased = None
    if spare.max() > WELL_CHECKED and seed % 5 < 2:
        biased = random.choice(np.flatnonzero(spare > WELL_CHECKED))
        readings[0, biased] += BIAS * random.choice([-1, 1]) * metered.sigmas[biased] / np.sqrt(spare[biased])

    result = fs.reconcile(fs.Flowsheet(**metered.sections()), metered.table(readings))
    if not result.converged:
        return Finding(Outcome.FAILED, f"{metered.design.kind}: {result.status}")
    table = result.table
    at_truth = (((readings - truth) / metered.sigmas) ** 2).sum(axis=1)
    doubtful = (table["chi_square"] > at_truth) | table["suspects"].str.contains(";")
    chosen = {*range(len(table))[:COMPARED], int(table["chi_square"].argmax()), *np.flatnonzero(doubtful).tolist()}
    faults = []
    for k in sorted(chosen):
        case = metered, result.rows[k], points[k], readings[k]
        found = [*_faults_of_fit(*case), *_faults_of_suspects(*case, biased if k == 0 else None)]
        faults += [f"row {k}: {fault}" for fault in found]
    notes = weighty(result.warnings)
    return judged(f"{metered.design.kind}: {', '.join(faults[:3])}" if faults else "", notes)


def _faults_of_fit(metered: Metered, row: Row, point: np.ndarray, readings: np.ndarray) -> Iterator[str]:
    best = metered.reference(point, readings)
    slack = IN_CHI_SQUARE * max(1.0, 0.1 * best.objective)
    if row.objective > best.objective + slack:
        yield f"a false minimum, {row.objective:.4g} for {best.objective:.4g}"
    elif row.objective > best.objective - slack:
        found = np.array([[row.meters[tag][key] for tag in metered.tags] for key in ("reconciled", "sigma_reconciled")])
        gaps = np.abs(found - [best.values, best.sigmas]) / metered.sigmas
        if not gaps.max() < IN_SIGMAS:
            yield f"values and sigmas off by {gaps[0].max():.2g} and {gaps[1].max():.2g} sigmas"
    if any(abs(row[name] - row.meters[tag]["reconciled"]) > IN_SIGMAS * sigma for tag, name, sigma in metered.meters):
        yield "the row's variables differ from its meters"


def _faults_of_suspects(
    metered: Metered, row: Row, point: np.ndarray, readings: np.ndarray, biased: int | None
) -> Iterator[str]:
    def without(numbers: list[int]) -> float:
        return metered.reference(point, np.where(np.isin(range(len(readings)), numbers), np.nan, readings)).objective

    groups = [[metered.tags.index(tag) for tag in group] for group in row.suspects]
    # Of meters that cannot be told apart, the one that is best checked is the surest to drop.
    dropped = [min(group, key=lambda number: _weakness(row, metered.tags[number])) for group in groups]
    if len(groups) > 1:
        falls = -np.diff([without(dropped[:count]) for count in range(1, len(groups) + 1)])
        if falls.min() < LEAST_FALL:
            yield f"no evidence for some of {row.suspects}"
    is_missed = biased is not None and not any(biased in group for group in groups)
    if is_missed and not (groups and without(dropped[:1]) < without([biased]) + AS_LIKELY):
        yield f"the bias in {metered.names[biased]} is missed, for {row.suspects}"


def _weakness(row: Row, tag: str) -> float:
    return row.meters[tag]["sigma_reconciled"] / row.meters[tag]["sigma"]
