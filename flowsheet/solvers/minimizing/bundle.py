"""The best step on a local model of functions with kinks, each of which is the maximum of some smooth pieces.

It is Byrd and Omojokun's composite step. A normal step comes as near to meeting the linearised constraints as it can,
and the step itself then lowers the objective while meeting them as well as that. Neither problem holds a penalty, so
both stay well scaled. They are solved in units of the trust radius.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import casadi as ca
import numpy as np
from scipy.linalg import null_space, orth

from flowsheet.solvers.minimizing.expansion import OBJECTIVE, WALL, Piece

_FLATTEST = 1e-6  # the least curvature, which keeps a subproblem strictly convex
_NORMAL_SHARE = 0.8  # of the trust region, so that some is left for the objective
_BLOCKED = 1e-3  # what a slope into a bound counts for, in the unit of the objective
_TOLERANCE = 1e-9  # of a linearised constraint
_ROWS_IN_A_SHAPE = 16  # subproblems are padded to a multiple of this, so that few solvers are built


@dataclass(frozen=True)
class Region:
    """The moves that are allowed: within `radius`, and from `low` to `high`."""

    radius: float
    low: np.ndarray
    high: np.ndarray

    def box(self, share: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """In units of the radius."""
        return np.clip(self.low / self.radius, -share, 0), np.clip(self.high / self.radius, 0, share)


@dataclass(frozen=True)
class Step:
    """The model's objective and violation after the move, the pieces' multipliers, and the bounds that hold it."""

    move: np.ndarray
    objective: float
    violation: float
    weights: np.ndarray
    at_bound: np.ndarray


class Bundle:
    def __init__(self, pieces: Sequence[Piece]) -> None:
        self.owners = np.array([piece.owner for piece in pieces])
        self.heights = np.array([piece.height for piece in pieces])
        self.slopes = np.array([piece.slope for piece in pieces])

    def maxima(self, move: np.ndarray) -> np.ndarray:
        """The objective and each constraint after a move, to first order."""
        maxima, is_row = np.full(self.owners.max() + 1, -np.inf), self.owners != WALL
        np.maximum.at(maxima, self.owners[is_row], (self.heights + self.slopes @ move)[is_row])
        return maxima

    def violation(self, move: np.ndarray) -> float:
        return float(np.linalg.norm(np.fmax(self.maxima(move)[1:], 0)))

    def normal_step(self, region: Region) -> np.ndarray:
        """min |s|² with each constraint's pieces at most its s, and each wall's at most 0. Of many, the shortest."""
        size, chosen = self.slopes.shape[1], self.owners != OBJECTIVE
        owners, heights = self.owners[chosen], self.heights[chosen] / region.radius
        if not (heights > 0).any():
            return np.zeros(size)
        unit = min(heights.max(), 1.0)  # so that a tiny violation is not lost in the solver's tolerance
        count = self.owners.max()
        matrix = np.hstack([self.slopes[chosen], -1.0 * (owners[:, None] == np.arange(1, count + 1))])
        quadratic = np.diag(np.append(np.full(size, _FLATTEST**1.5), np.ones(count)))
        low, high = (
            np.append(end / unit, np.full(count, side * np.inf))
            for end, side in zip(region.box(_NORMAL_SHARE), (-1, 1), strict=True)
        )
        found = _solve(quadratic, np.zeros(size + count), matrix, -heights / unit, low, high)
        return np.zeros(size) if found is None else np.clip(found[0], low, high)[:size] * unit * region.radius

    def step(self, region: Region, normal: np.ndarray, hessian: np.ndarray, active: np.ndarray) -> Step | None:
        """min t + ½ dᵀH d, with the objective's pieces at most t, and each constraint's at most what `normal` leaves.

        `active` holds the normals of what held the last step.
        """
        size, radius, is_objective = len(normal), region.radius, self.owners == OBJECTIVE
        slopes = self.slopes[is_objective]
        is_blocked = np.where(slopes > 0, region.low, region.high) == 0
        steepest = (np.abs(slopes) * np.where(is_blocked, _BLOCKED, 1.0)).max()
        unit = steepest or np.abs(hessian).max() * radius or 1.0
        quadratic = np.diag(np.full(size + 1, _FLATTEST))
        quadratic[:size, :size] = _convex(hessian * radius / unit, active)
        left = np.fmax(self.maxima(normal), 0)[self.owners] * (self.owners > OBJECTIVE)
        left = np.where(self.owners == WALL, np.fmax(self.heights + self.slopes @ normal, 0), left)
        factors = np.where(is_objective, 1 / unit, 1.0)
        matrix = np.column_stack([self.slopes * factors[:, None], -1.0 * is_objective])
        limits = (left - self.heights) * factors / radius
        low, high = (np.append(end, side * np.inf) for end, side in zip(region.box(), (-1, 1), strict=True))
        found = _solve(quadratic, np.append(np.zeros(size), 1.0), matrix, limits, low, high)
        if found is None:
            return None
        point, weights, box_weights = found
        point = np.select([box_weights < 0, box_weights > 0], [low, high], point)
        # The solver meets its active rows only to its tolerance.
        is_active, is_free = weights > 0, box_weights == 0
        gaps = limits[is_active] - matrix[is_active] @ point
        point[is_free] += np.linalg.lstsq(matrix[np.ix_(is_active, is_free)], gaps, rcond=_FLATTEST)[0]
        scaled = np.clip(point, low, high)[:size]
        at_bound = ~is_free[:size] & (np.abs(scaled) < 1)
        move = np.where(at_bound, np.where(box_weights[:size] < 0, region.low, region.high), scaled * radius)
        objective = self.maxima(move)[OBJECTIVE] + scaled @ quadratic[:size, :size] @ scaled * unit * radius / 2
        return Step(move, objective, self.violation(move), weights * factors * unit, at_bound)


def _solve(
    quadratic: np.ndarray, linear: np.ndarray, matrix: np.ndarray, limits: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """min ½ xᵀQx + c·x with A x <= b within a box: x, and the multipliers of the rows and of the box."""
    count, spare = len(limits), -len(limits) % _ROWS_IN_A_SHAPE
    is_void = np.count_nonzero(matrix, axis=1) == 0
    matrix = np.vstack([np.where(is_void[:, None], 1.0, matrix), np.ones((spare, len(linear)))])
    limits = np.append(np.where(is_void, np.inf, limits), np.full(spare, np.inf))
    solver = _solver(*matrix.shape)
    found = solver(h=quadratic, g=linear, a=matrix, lba=-np.inf, uba=limits, lbx=low, ubx=high)
    if not solver.stats()["success"]:
        return None
    return found["x"].full().ravel(), found["lam_a"].full().ravel()[:count], found["lam_x"].full().ravel()


@lru_cache(maxsize=64)
def _solver(rows: int, columns: int) -> ca.Function:
    shapes = {"h": ca.Sparsity.dense(columns, columns), "a": ca.Sparsity.dense(rows, columns)}
    return ca.conic("step", "daqp", shapes, {"error_on_fail": False, "daqp": {"primal_tol": _TOLERANCE}})


def _convex(hessian: np.ndarray, active: np.ndarray) -> np.ndarray:
    """A positive definite stand-in for a Hessian.

    Its part along the `active` planes is kept apart, since that is what makes the steps converge quadratically.
    """
    shrink = 1 / np.sqrt(np.fmax(np.abs(np.diag(hessian)), 1.0))  # or one huge entry would swamp the other eigenvalues
    hessian, active = hessian * np.outer(shrink, shrink), active * shrink
    is_convex = np.linalg.eigvalsh(hessian)[0] > -_FLATTEST
    result = np.zeros_like(hessian)
    for basis in [np.eye(len(hessian))] if is_convex or not len(active) else [null_space(active), orth(active.T)]:
        curvatures, axes = np.linalg.eigh(basis.T @ hessian @ basis)
        result += (basis @ axes * np.fmax(np.abs(curvatures), _FLATTEST)) @ (basis @ axes).T
    return (result + result.T) / 2 / np.outer(shrink, shrink)
