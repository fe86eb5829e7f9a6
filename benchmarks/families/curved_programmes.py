"""Programmes with curved constraints, half of them at sizes from 1e-12 to 1e12, against SLSQP beside the answer.

Each is feasible by construction. In some, an equality is an equation of the model and not a constraint.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize

import flowsheet as fs
from benchmarks.families import Finding, judged
from benchmarks.families._scaling import evaluated, random_factors, rewritten

FAMILY, QUICK, LONG = "another solver", 16, 500
TERMS = ["{a}", "{a}^2", "{a}*{b}", "exp({a}/3)", "log(1 + {a})", "{a}/(1 + {b})", "({a} - {b})^2", "sqrt(1 + {a}*{b})"]
TOP, REACH = 5.0, 0.02
ACCURACY, PRICE_ACCURACY, NUDGE = 1e-6, 3e-3, 1e-5


def expression(random: np.random.Generator, names: list[str]) -> str:
    terms = (random.choice(TERMS).format(a=name, b=random.choice(names)) for name in names)
    return " + ".join(f"{random.normal():.2f}*{term}" for term in terms)


def least_nearby(objective: str, sides: list[str], limits: np.ndarray, equalities: int, near: dict) -> float | None:
    def of(text: str, limit: float = 0.0, sign: float = 1.0):
        return lambda x: sign * (evaluated(text, dict(zip(near, x, strict=True))) - limit)

    kinds = ["eq"] * equalities + ["ineq"] * (len(sides) - equalities)
    constraints = [{"type": k, "fun": of(s, limit, -1.0)} for k, s, limit in zip(kinds, sides, limits, strict=True)]
    centre = np.array(list(near.values()))
    low, high = np.fmax(centre - REACH, 0), np.fmin(centre + REACH, TOP)
    start = np.clip(centre + REACH / 100 * np.cos(np.arange(len(centre)) ** 2.0), low, high)
    box, options = np.column_stack([low, high]), {"ftol": 1e-14}
    found = minimize(of(objective), start, jac="3-point", bounds=box, constraints=constraints, options=options)
    gaps = np.array([-constraint["fun"](found.x) for constraint in constraints])
    return found.fun if max(gaps.max(), np.abs(gaps[:equalities]).max(initial=0)) < 1e-10 else None


def trial(seed: int) -> Finding:
    random = np.random.default_rng(seed)
    names = [f"x{k}" for k in range(random.integers(2, 7))]
    equalities = int(random.integers(0, (len(names) + 1) // 2 + (len(names) == 2)))
    objective, *sides = (expression(random, names) for _ in range(1 + equalities + random.integers(1, 4)))
    inside = dict(zip(names, random.uniform(0.3, 3, len(names)), strict=True))
    slack = np.where(np.arange(len(sides)) < equalities, 0.0, random.uniform(0, 1, len(sides)))
    limits = np.array([evaluated(side, inside) for side in sides]) + slack
    rows = ["cost", *(f"c{k}" for k in range(len(sides)))]
    factors = random_factors(random, [*names, *rows]) if seed % 2 else dict.fromkeys([*names, *rows], 1.0)
    texts = [
        f"{factors[row]!r}*({rewritten(text, factors)})" for row, text in zip(rows, [objective, *sides], strict=True)
    ]
    # The sides are named variables in some, so that the model has equations of its own.
    are_named = random.random() < 0.5
    named = {"variables": rows, "equations": [f"{row} = {text}" for row, text in zip(rows, texts, strict=True)]}
    cost, *lefts = rows if are_named else texts
    relations = [
        f"{left} {'=' if k < equalities else '<='} {float(limits[k] * factors[f'c{k}'])!r}"
        for k, left in enumerate(lefts)
    ]
    start = random.choice([0.0, 1.0])
    plant = fs.Flowsheet(
        parameters={name: start * factors[name] for name in names},
        **(named if are_named else {}),
        optimize={
            "minimize": cost,
            "vary": {name: {"min": 0, "max": TOP * factors[name]} for name in names},
            "subject_to": relations,
        },
    )
    try:
        result = fs.optimize(plant)
    except fs.SolveError as error:
        if "infeasible" in error.cause:
            return judged(error.cause)
        raise
    doubts = [warning for warning in result.warnings if "does not change with" not in warning]
    point, found = {name: result[name] / factors[name] for name in names}, result.objective / factors["cost"]
    gaps = np.array([evaluated(side, point) for side in sides]) - limits
    if max(gaps.max(), np.abs(gaps[:equalities]).max(initial=0)) > ACCURACY:
        return judged("a constraint is not met", doubts)
    best = least_nearby(objective, sides, limits, equalities, point)
    if best is not None and found > best + ACCURACY * (1 + abs(found)):
        return judged(f"{found:.8g} for {best:.8g}", doubts)
    for k, relation in enumerate(relations):
        nudges = (limits + side * NUDGE * (np.arange(len(limits)) == k) for side in (-1, 1))
        below, above = (least_nearby(objective, sides, nudged, equalities, point) for nudged in nudges)
        if below is None or above is None:
            continue
        price = result.constraints[relation].shadow_price * factors[f"c{k}"] / factors["cost"]
        if not abs(price - (slope := (above - below) / (2 * NUDGE))) < PRICE_ACCURACY * (1 + abs(slope)):
            return judged(f"a price of {price:.6g} for {slope:.6g}", doubts)
    return judged("", doubts)
