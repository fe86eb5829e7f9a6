"""One closed loop, and the same with its states, its input, its weights and its time multiplied by any factors."""

from __future__ import annotations

import numpy as np

import flowsheet as fs
from benchmarks.families import Finding, Outcome, judged
from benchmarks.families._loops import HORIZON, Loop, random_loop, section
from benchmarks.families._scaling import random_factors, rewritten_equations

FAMILY, QUICK, LONG = "another scale", 8, 500
_TYPES = ("nmpc", "nmpc", "nmpc", "qdmc", "aqdmc", "pid")
_AGREEMENT = 0.01  # of the output's range


def trial(seed: int) -> Finding:
    random = np.random.default_rng(seed)
    loop, kind = random_loop(random), str(random.choice(_TYPES))
    names = [*loop.rates, "u", "time", "cost"]
    factors = random_factors(random, names)
    try:
        plain = _run(loop, kind, dict.fromkeys(names, 1.0), [f"der({name}) = {f}" for name, f in loop.rates.items()])
    except fs.InputError:  # a step-response model of an unstable plant
        kind = "nmpc"
        plain = _run(loop, kind, dict.fromkeys(names, 1.0), [f"der({name}) = {f}" for name, f in loop.rates.items()])
    equations = rewritten_equations(random, (f"der({name}) = {f}" for name, f in loop.rates.items()), factors)
    scaled = _run(loop, kind, factors, equations)
    if not (plain.converged and scaled.converged):
        return Finding(Outcome.FAILED, f"{kind}: {plain.status}; scaled: {scaled.status}")
    expected, found = plain["c"]["y"], scaled["c"]["y"] / factors["y"]
    gap = np.abs(found - expected).max() / max(np.ptp([*expected, loop.setpoint]), 0.1)
    disagreement = f"under {kind}, y differs by {gap:.2g} of its range" if gap > _AGREEMENT else ""
    # A limit that is passed is passed in both, and says nothing of the scale.
    return judged(disagreement, [text for text in plain.warnings + scaled.warnings if "passes its max" not in text])


def _run(loop: Loop, kind: str, factors: dict[str, float], equations: list[str]) -> fs.Result:
    y, u, time, cost = (factors[name] for name in ("y", "u", "time", "cost"))
    controller: dict = {"type": kind, "horizon": HORIZON + loop.delay}
    if kind == "pid":
        gain = 0.3 * np.ptp(loop.inputs) / max(abs(loop.setpoint - loop.initial["y"]), 1.0)
        tuning = {"manipulated": "u", "gain": gain * u / y, "integral_time": 4 * loop.sample_time * time}
        controller = {"type": kind, "loops": {"y": tuning}}
    return fs.control(
        fs.Flowsheet(
            parameters={"u": loop.start * u},
            variables={name: {"initial": value * factors[name]} for name, value in loop.initial.items()},
            equations=equations,
            control=section(loop, controller, y, u, time, cost),
        )
    )
