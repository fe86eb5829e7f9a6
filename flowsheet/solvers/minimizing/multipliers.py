"""Lagrange multipliers at a given point, from the gradients of what is active there and nothing else."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import linprog, nnls

_DEPENDENT = 1e-7  # a singular value of unit normals
_UNBOUNDED = 3  # linprog's status


@dataclass(frozen=True)
class Stationarity:
    """min |Σ θ g + Σ λ a| over λ >= 0 and weights θ >= 0 that sum to 1.

    The g are the objective's gradients, of which a kink has several, and the a are the outward normals of the active
    constraints. The residual is 0 at a Karush-Kuhn-Tucker point. Anywhere else its negative is the steepest direction
    that lowers every g and crosses no constraint. `columns` holds the g and the a, and `is_objective` marks the g.
    """

    columns: np.ndarray
    is_objective: np.ndarray

    @cached_property
    def _shrink(self) -> np.ndarray:
        """For each decision. One with a slope that is as good as infinite must not drown the others."""
        return 1 / np.fmax(np.abs(self.columns).max(axis=1), 1.0)

    @cached_property
    def _scaled(self) -> tuple[np.ndarray, np.ndarray]:
        """The columns with the normals at unit length, and the lengths that they had."""
        columns = self.columns * self._shrink[:, None]
        lengths = np.where(self.is_objective, 1.0, np.linalg.norm(columns, axis=0))
        return columns / lengths, lengths

    @cached_property
    def _solution(self) -> np.ndarray:
        columns = self._scaled[0]
        # The residual is in proportion to the sum of the weights, so any sum gives the same answer once divided out.
        found = nnls(
            np.vstack([columns, self.is_objective]), np.append(np.zeros(len(columns)), 1.0), maxiter=100 * columns.size
        )[0]
        return found / found[self.is_objective].sum()

    @property
    def weights(self) -> np.ndarray:
        """θ and λ, in the order of the columns."""
        return self._solution / self._scaled[1]

    @property
    def residual(self) -> float:
        return float(np.abs(self._scaled[0] @ self._solution).max())

    @property
    def descent(self) -> np.ndarray:
        columns = self._scaled[0]
        residual, holding = columns @ self._solution, columns[:, (self._solution > 0) & ~self.is_objective]
        # Rounding leaves a part along the normals, which would outweigh a slight slope.
        residual -= holding @ np.linalg.lstsq(holding, residual)[0]
        return -residual * self._shrink

    def are_unique(self, distinct: np.ndarray) -> bool:
        """Whether the multipliers can be no others. `distinct` marks the normals that are not another's opposite."""
        columns = self._scaled[0]
        gradients = columns[:, self.is_objective]
        ridges = gradients[:, 1:] - gradients[:, :1]
        normals = columns[:, distinct & ~self.is_objective]
        return _rank(np.hstack([ridges, normals])) == _rank(ridges) + normals.shape[1]

    def range_of(self, coefficients: np.ndarray) -> tuple[float, float]:
        """The least and the greatest of coefficients · weights, over all the weights that leave the same residual."""
        columns, lengths = self._scaled
        matrix, costs = np.vstack([columns, self.is_objective]), coefficients / lengths
        size, ends = np.abs(costs).max(), []
        for sign in (1.0, -1.0):
            found = linprog(sign * costs / size, A_eq=matrix, b_eq=matrix @ self._solution, options={"presolve": False})
            end = sign * size * found.fun if found.success else float(costs @ self._solution)
            ends.append(-sign * np.inf if found.status == _UNBOUNDED else end)
        return ends[0], ends[1]


def into_cone(direction: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """The nearest direction that crosses none of the planes whose outward normals are the columns."""
    if not normals.size:
        return direction
    return direction - normals @ nnls(normals, direction, maxiter=100 * normals.size)[0]


def _rank(matrix: np.ndarray) -> int:
    return int(np.linalg.matrix_rank(matrix, _DEPENDENT)) if matrix.size else 0
