"""Random programmes, with their shadow prices, against HiGHS, SLSQP and the slopes of optima that are solved again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linprog, minimize

import flowsheet as fs
from benchmarks.families import Finding, Outcome, judged

FAMILY, QUICK, LONG = "another solver", 32, 800
ACCURACY, PRICE_ACCURACY = 1e-6, 1e-3
NUDGE = 1e-5  # of a limit, to find its price
TOP = 10.0
NOT_UNIQUE = "not unique"


def linear(row: np.ndarray) -> str:
    return " + ".join(f"{value!r}*x{k}" for k, value in enumerate(row.tolist()) if value) or "0*x0"


@dataclass
class Programme:
    """min objective subject to rows · x = limits for the first `equalities` rows, <= for the rest, and 0 <= x <= TOP.

    `best(limits)` is the least objective by another solver: None if infeasible. For a programme with several minima it
    is the least near a given point.
    """

    objective: str
    rows: np.ndarray
    limits: np.ndarray
    equalities: int
    best: Callable[[np.ndarray, np.ndarray], float | None] = field(default=lambda limits, near: None)

    def by_highs(self, costs: np.ndarray, limits: np.ndarray, bounds=(0, TOP), kinks=None) -> float | None:
        """`kinks` is (A, b, w), and adds w · max(0, A x + b) to the costs."""
        rows, split, size = self.rows, self.equalities, len(costs)
        upper, right, box = rows[split:], limits[split:], np.broadcast_to(bounds, (size, 2)).tolist()
        if kinks:
            A, b, w = kinks
            rows, costs = np.hstack([rows, np.zeros((len(rows), len(w)))]), np.append(costs, w)
            upper, right = np.vstack([rows[split:], np.hstack([A, -np.eye(len(w))])]), np.append(right, -b)
            box += [(0, None)] * len(w)
        found = linprog(costs, upper, right, rows[:split], limits[:split], box)
        return found.fun if found.success else None

    def by_slsqp(self, objective: Callable, limits: np.ndarray, start: np.ndarray, reach: float = TOP) -> float | None:
        rows, split = self.rows, self.equalities
        sides = [("eq", slice(split)), ("ineq", slice(split, None))]
        constraints = [
            {"type": kind, "fun": lambda x, s=part: limits[s] - rows[s] @ x, "jac": lambda x, s=part: -rows[s]}
            for kind, part in sides
        ]
        low, high = np.fmax(start - reach, 0), np.fmin(start + reach, TOP)
        shaken = np.clip(start + reach / 100 * np.cos(np.arange(len(start)) ** 2.0), low, high)
        options = {"ftol": 1e-14, "maxiter": 500}
        box = np.column_stack([low, high])
        found = minimize(objective, shaken, jac="3-point", bounds=box, constraints=constraints, options=options)
        gaps = rows @ found.x - limits
        return found.fun if max(np.abs(gaps[:split]).max(initial=0), gaps.max()) < 1e-9 else None


def polytope(random: np.random.Generator, size: int, objective: str, whole_numbers: bool = False) -> Programme:
    """Whole numbers make degenerate vertices and ties common."""
    equalities, count = int(random.integers(0, size)), int(random.integers(1, size + 1))
    rows = random.normal(size=(equalities + count, size)).round(0 if whole_numbers else 2)
    rows[:, 0] += ~rows.any(axis=1)
    inside = random.uniform(0.5, TOP / 2, size).round(0 if whole_numbers else 2)
    slack = np.append(np.zeros(equalities), random.uniform(0, 3, count).round(0 if whole_numbers else 2))
    return Programme(objective, rows, (rows @ inside + slack).round(10), equalities)


def linear_programme(random: np.random.Generator, whole_numbers: bool = False) -> Programme:
    costs = random.normal(0, 3, random.integers(2, 9)).round(0 if whole_numbers else 2)
    programme = polytope(random, len(costs), linear(costs), whole_numbers)
    programme.best = lambda limits, near: programme.by_highs(costs, limits)
    return programme


def degenerate(random: np.random.Generator) -> Programme:
    """One balance follows from two others, where there are two."""
    programme = linear_programme(random, whole_numbers=True)
    if programme.equalities >= 2 and (total := programme.rows[:2].sum(axis=0)).any():
        programme.rows = np.vstack([total, programme.rows])
        programme.limits = np.append(programme.limits[:2].sum(), programme.limits)
        programme.equalities += 1
    return programme


def barely_feasible_or_not(random: np.random.Generator) -> Programme:
    programme = linear_programme(random)
    programme.limits[programme.equalities :] -= random.uniform(0, 12)
    return programme


def convex(random: np.random.Generator) -> Programme:
    size = int(random.integers(2, 8))
    weights, centres = random.uniform(0.2, 3, size).round(2), random.uniform(-3, TOP, size).round(2)
    mix = random.normal(0, 0.2, size).round(2)
    squares = " + ".join(f"{w}*(x{k} - {c})^2" for k, (w, c) in enumerate(zip(weights, centres, strict=True)))
    programme = polytope(random, size, f"{squares} + exp({linear(mix)})")
    programme.best = lambda limits, near: programme.by_slsqp(
        lambda x: weights @ (x - centres) ** 2 + np.exp(mix @ x), limits, near
    )
    return programme


def concave(random: np.random.Generator) -> Programme:
    """Costs with exponents below 1. Their tangents lie above them, so a descent for those is one for the costs."""
    size = int(random.integers(2, 7))
    costs, exponents = random.uniform(1, 50, size).round(1), random.choice([0.4, 0.6, 0.7, 0.85, 1], size)
    terms = (f"{c}*x{k}^{e}" for k, (c, e) in enumerate(zip(costs, exponents, strict=True)))
    programme = polytope(random, size, " + ".join(terms))

    def best(limits: np.ndarray, near: np.ndarray) -> float | None:
        is_shut = (near < 1e-9) & (exponents < 1)
        near = np.where(is_shut, 0.0, near)
        slopes = np.where(is_shut, 0.0, costs * exponents * np.where(is_shut, 1.0, near) ** (exponents - 1))
        low, high = np.fmax(near - 0.01, 0), np.where(is_shut, 0.0, np.fmin(near + 0.01, TOP))
        lowest = programme.by_highs(slopes, limits, np.column_stack([low, high]))
        return None if lowest is None else costs @ near**exponents + lowest - slopes @ near

    programme.best = best
    return programme


def indefinite(random: np.random.Generator) -> Programme:
    """A quadratic with saddles, half of the time with one at the start."""
    size = int(random.integers(2, 6))
    matrix = np.triu(random.normal(size=(size, size))).round(1)
    centre = np.ones(size) if random.random() < 0.5 else random.uniform(0, TOP, size).round(1)
    pairs = zip(*np.triu_indices(size), strict=True)
    terms = (f"{matrix[i, j]}*(x{i} - {centre[i]})*(x{j} - {centre[j]})" for i, j in pairs)
    programme = polytope(random, size, " + ".join(terms))
    programme.best = lambda limits, near: programme.by_slsqp(
        lambda x: (x - centre) @ matrix @ (x - centre), limits, near, reach=0.02
    )
    return programme


def kinked(random: np.random.Generator, most: int = 7) -> Programme:
    """A convex ReLU network of one layer, written out."""
    size = int(random.integers(2, most))
    A = random.normal(size=(int(random.integers(2, 5)) * size, size)).round(1)
    b, w = (random.normal(size=len(A)) - A @ np.full(size, TOP / 3)).round(1), random.uniform(0.2, 2, len(A)).round(1)
    costs = random.normal(size=size).round(1)
    units = (f"{weight}*max(0, {linear(row)} + {bias})" for weight, row, bias in zip(w, A, b, strict=True))
    programme = polytope(random, size, " + ".join([linear(costs), *units]))
    programme.best = lambda limits, near: programme.by_highs(costs, limits, kinks=(A, b, w))
    return programme


def widely_kinked(random: np.random.Generator) -> Programme:
    programme = kinked(random, most=15)
    programme.rows, programme.limits, programme.equalities = programme.rows[-1:], programme.limits[-1:] + 20, 0
    return programme


KINDS = [linear_programme, degenerate, barely_feasible_or_not, convex, concave, indefinite, kinked, widely_kinked]


def trial(seed: int) -> Finding:
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    programme = kind(random)
    names, limits = [f"x{k}" for k in range(programme.rows.shape[1])], programme.limits
    relations = [
        f"{linear(row)} {'=' if k < programme.equalities else '<='} {limit!r}"
        for k, (row, limit) in enumerate(zip(programme.rows, limits.tolist(), strict=True))
    ]
    vary = dict.fromkeys(names, {"min": 0, "max": TOP})
    goal = {"minimize": programme.objective, "vary": vary, "subject_to": relations}
    try:
        result = fs.optimize(fs.Flowsheet(parameters=dict.fromkeys(names, 1), optimize=goal))
    except fs.SolveError as error:
        if "infeasible" not in error.cause:
            raise
        is_infeasible = programme.by_highs(np.zeros(len(names)), limits) is None
        return Finding(Outcome.RIGHT if is_infeasible else Outcome.WRONG, f"{kind.__name__}: {error.cause}")
    point = np.array([result[name] for name in names])
    best, size = programme.best(limits, point), 1 + abs(result.objective)
    gaps = programme.rows @ point - limits
    if max(gaps.max(), np.abs(gaps[: programme.equalities]).max(initial=0)) > ACCURACY:
        return judged(f"{kind.__name__}: a constraint is not met")
    if best is not None and result.objective > best + ACCURACY * size:
        return judged(f"{kind.__name__}: {result.objective:.8g} for {best:.8g}", _doubts(result))
    faults = []
    for number, relation in enumerate(relations):
        ends = [programme.best(limits + side * NUDGE * (np.arange(len(limits)) == number), point) for side in (-1, 1)]
        if best is None or None in ends or relations.count(relation) > 1:
            continue
        price, below, above = (
            result.constraints[relation].shadow_price,
            (best - ends[0]) / NUDGE,
            (ends[1] - best) / NUDGE,
        )
        tolerance = PRICE_ACCURACY * (1 + abs(above))
        is_warned = any(NOT_UNIQUE in warning for warning in result.warnings)
        if not abs(price - above) < tolerance or (abs(below - above) > 10 * tolerance and not is_warned):
            faults.append(f"a price of {price:.6g} for {below:.6g} to {above:.6g}")
    return judged(f"{kind.__name__}: {faults[0]}" if faults else "", _doubts(result))


def _doubts(result: fs.Result) -> list[str]:
    """Kinks, ties and prices that are not unique are facts of these programmes, and excuse nothing."""
    facts = ("lies on a kink", "does not change with", NOT_UNIQUE)
    return [warning for warning in result.warnings if not any(fact in warning for fact in facts)]
