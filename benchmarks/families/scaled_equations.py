"""Steady balances and runs in time, with no guesses, at sizes from 1e-12 to 1e12, against SciPy at size 1.

Each model is a network of vessels that pass material on by rising laws, so it has one steady state, which is stable.
"""

from __future__ import annotations

import numpy as np
from scipy.integrate import solve_ivp

import flowsheet as fs
from benchmarks.families import Finding, judged
from benchmarks.families._scaling import evaluated, random_factors, rewritten, rewritten_equations

FAMILY, QUICK, LONG = "another scale", 40, 1000
LAWS = ["{x}", "{x}^2", "{x}^3", "{x}^1.5", "{x}/(0.5 + {x})", "(exp({x}) - 1)", "log(1 + {x})", "tanh({x})"]
ACCURACY = 1e-5
END = 4.0
SETTLED = 2000.0


def network(random: np.random.Generator) -> dict[str, str]:
    """The rate of each vessel. The first is fed, each loses some, and each passes some to the next and to another."""
    names = [f"x{k}" for k in range(random.integers(1, 6))]
    rates = {name: f"-{random.uniform(0.2, 1):.3f}*{name}" for name in names}
    rates["x0"] += " + feed"
    for number, name in enumerate(names):
        for target in {number + 1, int(random.integers(len(names)))} - {number}:
            flow = f"{random.uniform(0.3, 3):.3f}*{random.choice(LAWS).format(x=name)}"
            rates[name] += f" - {flow}"
            if target < len(names):
                rates[names[target]] += f" + {flow}"
    return rates


def trial(seed: int) -> Finding:
    random = np.random.default_rng(seed)
    rates, feed, is_run = network(random), random.uniform(0.5, 3), seed % 2 == 1
    names = list(rates)
    initial = np.where(random.random(len(names)) < 0.3, random.uniform(0.2, 2, len(names)), 0.0)

    def slopes(_: float, x: np.ndarray) -> list[float]:
        values = {"feed": feed, **dict(zip(names, np.fmax(x, 0), strict=True))}
        return [evaluated(rate, values) for rate in rates.values()]

    times = np.linspace(0, END, 5) if is_run else [SETTLED]
    expected = solve_ivp(slopes, (0, times[-1]), initial, "LSODA", times, rtol=1e-11, atol=1e-14).y
    factors = random_factors(random, [*names, "feed", "time"])
    variables = {name: {"min": 0} for name in names}
    if is_run:
        variables = {name: {"initial": x * factors[name], "min": 0} for name, x in zip(names, initial, strict=True)}
    equations = [f"{f'der({name})' if is_run or seed % 4 else 0} = {rate}" for name, rate in rates.items()]
    # The feed is a parameter in some, and a number in the equations in others.
    constants = {"parameters": {"feed": feed * factors["feed"]}}
    if random.random() < 0.3:
        constants, equations = {}, [text.replace("feed", repr(feed)) for text in equations]
    plant = fs.Flowsheet(
        **constants,
        variables={**variables, "square": {}},
        equations=[*rewritten_equations(random, equations, factors), f"square = {rewritten('x0^2', factors)}"],
    )
    until = END * factors["time"]
    result = fs.simulate(plant, until=until, every=until / 4) if is_run else fs.solve(plant)
    found = np.array([np.atleast_1d(result[name]) / factors[name] for name in names])
    errors = np.abs(found - expected).max(axis=1) / np.abs(expected).max(axis=1)
    error = max(errors.max(), np.abs(result["square"] - expected[0] ** 2).max() / expected[0].max() ** 2)
    return judged("" if error < ACCURACY else f"off by {error:.2g} of a variable's size", result.warnings)
