"""Simulate with SciPy, then estimate: kinetics whose rate constants span decades, from starts that are decades off.

The readings are synthetic. A fit is right if its objective is no higher than that of the true constants.
"""

from __future__ import annotations

import numpy as np
from scipy.integrate import solve_ivp

import flowsheet as fs
from benchmarks.families import Finding, judged
from benchmarks.families._scaling import evaluated, random_factors, rewritten

FAMILY, QUICK, LONG = "a twin", 10, 500
SCHEMES = [
    {"A": "-k0*A", "B": "k0*A - k1*B", "C": "k1*B - k2*C"},
    {"A": "-k0*A + k1*B", "B": "k0*A - k1*B - k2*B", "C": "k2*B"},
    {"A": "-k0*A^2 - k2*A", "B": "k0*A^2 - k1*B", "C": "k1*B + k2*A"},
    {"A": "-k0*A", "B": "k0*A - k1*B^n", "C": "k1*B^n - k2*C"},
    {"A": "-k0*A + k1*B*C", "B": "k0*A - k1*B*C - k2*B^2", "C": "k2*B^2"},
]
DECADES = 2.5  # to either side of 1
NOISE = 0.01  # of each species' peak


def trial(seed: int) -> Finding:
    random, rates = np.random.default_rng(seed), SCHEMES[seed % len(SCHEMES)]
    true = {f"k{number}": float(10 ** random.uniform(-DECADES, DECADES)) for number in range(3)}
    times = np.append(0, np.logspace(-DECADES - 0.5, DECADES + 0.5, 25))
    order = {"n": random.uniform(1.1, 2)} if "^n" in rates["B"] else {}

    def slopes(_: float, x: np.ndarray) -> list[float]:
        return [
            evaluated(rate, {**true, **order, **dict(zip(rates, np.fmax(x, 0), strict=True))})
            for rate in rates.values()
        ]

    exact = solve_ivp(slopes, times[[0, -1]], [1, 0, 0], "LSODA", times, rtol=1e-10, atol=1e-16).y
    sigmas = NOISE * exact.max(axis=1)
    errors = random.normal(size=exact.shape)
    factors = random_factors(random, rates) if random.random() < 0.3 else dict.fromkeys(rates, 1.0)
    bounds = [{"min": 0}, {"min": 1e-5, "max": 1e5}, {}][random.integers(3)]
    starts = true if random.random() < 0.1 else dict.fromkeys(true, 1.0)
    parameters = {name: {"value": start, **bounds} for name, start in starts.items()}
    parameters |= {"n": {"value": 1.2, "min": 1, "max": 3}} if order else {}
    plant = fs.Flowsheet(
        parameters=parameters,
        variables={name: {"initial": factors[name] * (name == "A")} for name in rates},
        equations=[rewritten(f"der({name}) = {rate}", factors) for name, rate in rates.items()],
        meters={name: {"sigma": sigma * factors[name]} for name, sigma in zip(rates, sigmas, strict=True)},
        estimate={"parameters": list(parameters)},
    )
    readings = {name: factors[name] * row for name, row in zip(rates, exact + sigmas[:, None] * errors, strict=True)}
    fit, at_truth = fs.estimate(plant, {"time": times, **readings}), float((errors**2).sum())
    is_right = fit.objective <= at_truth + 0.01
    # The data may well leave a constant open, or on its bound. That is a doubt only about a fit that is wrong.
    facts = ("cannot identify", "sits on its") if is_right else ()
    doubts = [warning for warning in fit.warnings if not any(fact in warning for fact in facts)]
    return judged("" if is_right else f"an objective of {fit.objective:.5g} for {at_truth:.5g}", doubts)
