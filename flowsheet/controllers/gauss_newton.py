"""The fast path of NMPC: Gauss-Newton steps on the multiple-shooting problem (Bock and Plitt, 1984), to convergence.

Each step linearises every sample and solves the quadratic program. Steps are shortened until the cost plus the
priced defects falls. From the last plan, shifted, one step is usually enough.
"""

from __future__ import annotations

import time
from typing import NamedTuple

import numpy as np

from flowsheet.controllers.banded import Banded
from flowsheet.controllers.horizon import Plan, Problem
from flowsheet.controllers.law import OUT_OF_TIME
from flowsheet.controllers.objective import Objective
from flowsheet.controllers.qp import solve_qp
from flowsheet.controllers.stage import Linearization, Predictor, Stage
from flowsheet.core.errors import SolveError

_TOLERANCE = 1e-3  # of the last step, which is still taken
_NO_GAIN = 1e-6  # the share of the cost that is not worth another step
_MOST_ITERATIONS = 25
_SHORTEST = 0.01


class _Point(NamedTuple):
    plan: Plan
    linear: Linearization
    defects: np.ndarray
    q: np.ndarray


class GaussNewton:
    def __init__(self, stage: Stage, horizon: int) -> None:
        self._nx = stage.equations.numel_in(1)
        self._predict, self._banded = Predictor(stage, horizon), Banded(horizon, self._nx, stage.equations.numel_in(2))

    def solve(self, problem: Problem, guess: Plan, deadline: float) -> Plan | None:
        """The best plan, or None if this method does not find it."""
        banded, cost, x = self._banded, problem.cost, np.vstack([problem.state, guess.x[1:]])
        point, length = self._point(problem, guess.w, x, guess.u), 1.0
        q = point.q if point else None
        for _ in range(_MOST_ITERATIONS):
            if time.perf_counter() > deadline:
                raise SolveError(OUT_OF_TIME)
            if point is None or q is None:
                return None
            banded.load(point.linear.jacobian, point.defects, point.q)
            try:
                q = solve_qp(cost, banded.factor, q)
            except SolveError:
                return None
            if np.abs(banded.steps).max() < _TOLERANCE:
                return self._moved(point, 1.0)
            prices = 1.5 * np.abs(banded.prices)
            now, owed = cost(point.q), float((prices * np.abs(point.defects)).sum())
            gain = now + owed - cost(q)
            if gain < _NO_GAIN * now and np.abs(point.defects).max(initial=0.0) < _TOLERANCE**2:
                return point.plan
            point, length = self._search(problem, point, prices, (now + owed, gain), min(1.0, 2 * length))
        return None

    def _search(
        self, problem: Problem, point: _Point, prices: np.ndarray, merit: tuple[float, float], length: float
    ) -> tuple[_Point | None, float]:
        """Backtrack until a fair share of the predicted gain is real. `merit` is its value and that gain."""
        while length >= _SHORTEST:
            trial = self._point(problem, *self._moved(point, length)[:3])
            if trial:
                reached = problem.cost(trial.q) + float((prices * np.abs(trial.defects)).sum())
                if reached <= merit[0] - 0.1 * length * merit[1]:
                    return trial, length
            length /= 2
        return None, length

    def _point(self, problem: Problem, w: np.ndarray, x: np.ndarray, u: np.ndarray) -> _Point | None:
        linear = self._predict(w, x, u, problem.parameters)
        if linear is None:
            return None
        ends = linear.ends + problem.bias
        q = Objective.quantities(ends[:, self._nx :], u, problem.previous)
        return _Point(Plan(linear.w, x, u, ends[:, : self._nx]), linear, ends[:-1, : self._nx] - x[1:], q)

    def _moved(self, point: _Point, length: float) -> Plan:
        steps, nx, (w, x, u, end) = length * self._banded.steps, self._nx, point.plan
        dw, d_end = (m @ steps[:, :, None] for m in (point.linear.w_jacobian, point.linear.jacobian[:, :nx]))
        return Plan(w + dw[:, :, 0], x + steps[:, :nx], u + steps[:, nx:], end + d_end[:, :, 0])
