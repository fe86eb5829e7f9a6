"""A plant of units at a size from 1e-12 to 1e12 times its own, or with a reactant at trace level, against size 1.

Flows, duties, areas and volumes all take the same factor, so nothing intensive may change. A second-order rate
constant makes up for a dilute reactant, so its conversion may not change either.
"""

from __future__ import annotations

from typing import Any

import numpy as np

import flowsheet as fs
from benchmarks.families import Finding, judged
from benchmarks.families._scaling import DECADES

FAMILY, QUICK, LONG = "another scale", 12, 500
ACCURACY = 1e-5
ONE = {"in": "a", "out": "b"}


def sections(kind: int, size: float, random: np.random.Generator) -> dict[str, Any]:
    def about(value: float) -> float:
        return value * random.uniform(0.7, 1.3)

    feed = {"flow": about(10) * size, "T": 320, "P": 10, "x": {"1-butene": 0.5, "hexane": 0.3, "1-octene": 0.2}}
    cold = {"flow": about(4) * size, "T": 300, "P": 12, "x": {"hexane": 0.5, "1-octene": 0.5}}
    drum = {"type": "flash", "out": {"vapor": "b", "liquid": "c"}, "P": 3}
    exchanger = {"type": "heat_exchanger", "in": {"hot": "a", "cold": "cold"}, "out": {"hot": "b", "cold": "c"}}
    column = {"type": "column", "stages": 8, "in": {"a": 4}, "out": {"distillate": "b", "bottoms": "c"}, "P": 3}
    tee = {"type": "splitter", "in": "c", "out": ["back", "purge"], "fraction": {"back": about(0.5)}}
    units = [
        {"U": {"type": "heater", **ONE, "duty": about(40) * size}},
        {"U": {**drum, "in": "a", "duty": about(25) * size}},
        {"U": {**exchanger, "UA": about(0.5) * size}},
        {"U": {"type": "pump", **ONE, "power": about(1) * size, "efficiency": 0.7}},
        {"U": {"type": "cstr", **ONE, "volume": about(0.5) * size, "T": 330}},
        {"U": {"type": "pfr", **ONE, "volume": about(0.5) * size, "T": 330, "elements": 6}},
        {"U": {**column, "reflux_ratio": about(2), "boilup_ratio": about(1)}},
        {"M": {"type": "mixer", "in": ["a", "back"], "out": "m"}, "U": {**drum, "in": "m", "T": 365}, "S": tee},
        {"U": {"type": "cstr", **ONE, "volume": about(0.5) * size, "duty": -about(20) * size, "holdup": "liquid"}},
    ][kind]
    reactions = {"dimer": {"equation": "2 1-butene => 1-octene", "rate": {"k": "5 kmol/(h*m^3)", "basis": "fraction"}}}
    chemistry = {"reactions": reactions} if "volume" in units["U"] else {}
    streams = {"a": feed, **({"cold": cold} if "UA" in units["U"] else {})}
    return {"components": list(feed["x"]), "thermo": "ideal", **chemistry, "streams": streams, "units": units}


def plant_at(size: float, seed: int) -> tuple[np.ndarray, list[str]]:
    random, kind = np.random.default_rng(seed), seed % 12
    if kind >= 9:
        return dilute(kind, min(size, 1 / size) * 1e-7 ** (size == 1), random)
    result = fs.solve(fs.Flowsheet(**sections(kind, size, random)))
    intensive = [result[f"b.{key}"] for key in ("T", "P", "vapor_fraction", "x.1-butene", "x.hexane")]
    return np.array([*intensive, result["b.flow"] / size]), result.warnings


def dilute(kind: int, trace: float, random: np.random.Generator) -> tuple[np.ndarray, list[str]]:
    """The share of a trace of reactant that is left: by a stirred tank, by a tube, or in time by a batch."""
    trace, k = min(trace, 1e-7), random.uniform(2, 20)
    rate = {"k": f"{k / trace!r} kmol/(h*m^3)", "basis": "fraction"}
    chemistry = {
        "components": ["1-butene", "hexane", "1-octene"],
        "thermo": "ideal",
        "reactions": {"dimer": {"equation": "2 1-butene => 1-octene", "rate": rate}},
    }
    if kind == 11:
        batch = {"type": "batch", "charge": {"1-butene": trace, "hexane": 1}, "T": 300, "P": 5}
        run = fs.simulate(fs.Flowsheet(**chemistry, units={"U": batch}), until="1 h")
        return run["U.x.1-butene"][-1:] / trace, run.warnings
    feed = {"flow": 10, "T": 300, "P": 5, "x": {"1-butene": trace, "hexane": 1 - trace}}
    reactor = {"type": "cstr" if kind == 9 else "pfr", **ONE, "volume": 1, "T": 300}
    result = fs.solve(fs.Flowsheet(**chemistry, streams={"a": feed}, units={"U": reactor}))
    return np.array([result["b.x.1-butene"] / trace]), result.warnings


def trial(seed: int) -> Finding:
    random = np.random.default_rng([seed, 1])
    size = float(10 ** random.choice([-DECADES, DECADES, random.uniform(-DECADES, DECADES)]))
    (expected, usual), (found, warnings) = plant_at(1.0, seed), plant_at(size, seed)
    error = np.abs((found - expected) / (np.abs(expected) + 1e-3)).max()
    return judged("" if error < ACCURACY else f"off by {error:.2g} at {size:.2g}", warnings[len(usual) :])
