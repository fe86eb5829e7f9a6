"""A tabulated NRTL pair's bubble point at 1 atm, against both UNIFAC methods as the `thermo` library computes them.

The product screens its pairs with its own code for the modified method, and never uses the original one. A pair is
wrong where both methods contradict it: by a gross factor in the relative volatility, or over which way the last trace
of one component distils, which is what an azeotrope decides. The long run gives every pair twice.
"""

from __future__ import annotations

import json
import math
from functools import cache
from pathlib import Path

import numpy as np
import thermo
from thermo import unifac

import flowsheet as fs
from benchmarks.families import Finding, judged

FAMILY = "another table"
QUICK, LONG = 3, 658  # one pair in ten is wrong with a warning, as the fourth is, and the quick run allows none

GROSS = math.log(2.5)
DECISIVE = 0.05  # in the logarithm of the relative volatility
TRACE = 0.002


@cache
def pairs() -> list[list[str]]:
    table = Path(thermo.__file__).parent / "Interaction Parameters" / "ChemSep" / "nrtl.json"
    found = sorted({tuple(sorted(key.split())) for key in json.loads(table.read_text())["data"]})
    return np.random.default_rng(0).permutation(found).tolist()


def trial(seed: int) -> Finding:
    numbers = pairs()[seed % len(pairs())]
    fractions = [TRACE, float(np.random.default_rng(seed).uniform(0.02, 0.98)), 1 - TRACE]
    components = {"A": {"cas": numbers[0]}, "B": {"cas": numbers[1]}}
    faults, warnings = [], []
    for x in fractions:
        plant = fs.Flowsheet(
            components=components,
            thermo="nrtl",
            streams={"s": {"flow": "1 kmol/h", "P": "1 atm", "vapor_fraction": 0, "x": {"A": x, "B": 1 - x}}},
            units={"V": {"type": "flash", "in": "s", "out": {"vapor": "v", "liquid": "l"}, "vapor_fraction": 0}},
        )
        result = fs.solve(plant)
        warnings += [warning for warning in result.warnings if "A/B" in warning and warning not in warnings]
        ours = math.log(result["v.x.A"] / result["v.x.B"] * (1 - x) / x)
        theirs = [
            _ln_psat_ratio(components, result["s.T"]) + ratio for ratio in _ln_gamma_ratios(numbers, result["s.T"], x)
        ]
        is_gross = all(ours - other > GROSS for other in theirs) or all(other - ours > GROSS for other in theirs)
        is_reversed = x in (TRACE, 1 - TRACE) and all(
            ours * other < 0 and min(abs(ours), abs(other)) > DECISIVE for other in theirs
        )
        if len(theirs) == 2 and (is_gross or is_reversed):
            faults.append(f"{numbers} at x = {x:.3f}: ln α is {ours:.2f}, against {np.round(theirs, 2)}")
    return judged("; ".join(faults), warnings)


def _ln_gamma_ratios(numbers: list[str], T: float, x: float) -> list[float]:
    """By each method that has groups and parameters for the pair."""
    ratios = []
    for version, name, subgroups, interactions in (
        (0, "UNIFAC", unifac.UFSG, unifac.UFIP),
        (1, "MODIFIED_UNIFAC", unifac.DOUFSG, unifac.DOUFIP2016),
    ):
        groups = [unifac.UNIFAC_group_assignment_DDBST(cas, name) for cas in numbers]
        if not all(groups) or not all(number in subgroups for molecule in groups for number in molecule):
            continue
        main = {subgroups[number].main_group_id for molecule in groups for number in molecule}
        if all(n in interactions[m] for m in main for n in main - {m}):
            liquid = unifac.UNIFAC.from_subgroups(T, [x, 1 - x], groups, subgroups, interactions, version)
            first, second = liquid.gammas()
            ratios.append(math.log(first / second))
    return ratios


def _ln_psat_ratio(components: dict[str, dict], T: float) -> float:
    """The product's own vapor pressures, so that only the activity coefficients are compared."""
    pure = {name: {"flow": "1 kmol/h", "T": f"{T} K", "vapor_fraction": 0, "x": {name: 1}} for name in components}
    result = fs.solve(fs.Flowsheet(components=components, streams=pure))
    return math.log(result["A.P"] / result["B.P"])
