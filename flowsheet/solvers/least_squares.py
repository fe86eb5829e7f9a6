"""Least squares over a few bounded unknowns with an exact, dense Jacobian, and the covariance of the answer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Evaluate = Callable[[np.ndarray], tuple[np.ndarray, Callable[[], np.ndarray]] | None]
"""Unknowns -> the weighted residuals and a function that gives their Jacobian, or None where the model fails."""

_RANK_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Minimum:
    unknowns: np.ndarray
    residuals: np.ndarray
    jacobian: np.ndarray
    at_bound: np.ndarray
    converged: bool


def minimize_squares(
    evaluate: Evaluate,
    start: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    scales: np.ndarray,
    *,
    tolerance: float = 1e-12,
    most: int = 200,
) -> Minimum | None:
    """SciPy's trust-region reflective method. It gives None if the model fails at `start`.

    The answer counts as converged only if a Gauss-Newton step from it promises next to nothing. That tells a minimum
    from a search that stalled against a region where the model fails.
    """
    from scipy.optimize import least_squares

    margin = np.minimum(1e-9 * scales, (upper - lower) / 4)  # the method starts strictly inside the bounds
    start = np.clip(start, lower + margin, upper - margin)
    first = evaluate(start)
    if first is None or not np.isfinite(first[0]).all():
        return None
    last_point, last = start / scales, first

    def residuals(scaled: np.ndarray) -> np.ndarray:
        nonlocal last_point, last
        if not np.array_equal(scaled, last_point):
            if (found := evaluate(scaled * scales)) is None:
                return np.full(len(first[0]), np.nan)  # the method then shrinks its trust region
            last_point, last = scaled.copy(), found
        return last[0]

    def jacobian(scaled: np.ndarray) -> np.ndarray:
        residuals(scaled)
        return np.nan_to_num(last[1]() * scales, posinf=1e100, neginf=-1e100)

    if not len(start) or not len(first[0]):
        return Minimum(start, first[0], np.zeros((len(first[0]), len(start))), np.zeros(len(start), dtype=bool), True)
    bounds = lower / scales, upper / scales
    with np.errstate(all="ignore"):
        found = least_squares(
            residuals, last_point, jacobian, bounds, ftol=tolerance, xtol=tolerance, gtol=1e-14, max_nfev=most
        )
    at_bound = np.where(found.grad > 0, found.x - bounds[0], bounds[1] - found.x) < 1e-6
    promised = np.linalg.norm(Spectrum(found.jac[:, ~at_bound]).left.T @ found.fun)
    converged = promised <= 1e-4 * (1 + np.linalg.norm(found.fun))
    return Minimum(found.x * scales, found.fun, found.jac / scales, at_bound, bool(converged))


class Spectrum:
    """The singular values of a weighted Jacobian whose columns are scaled by the unknowns' sizes.

    The covariance of the scaled unknowns is `factor @ factor.T`, and `null` spans the directions that the data do not see.
    """

    def __init__(self, jacobian: np.ndarray) -> None:
        left, values, right = np.linalg.svd(jacobian, full_matrices=jacobian.shape[0] < jacobian.shape[1])
        rank = int((values > _RANK_TOLERANCE * max(values.max(initial=0.0), 100.0)).sum())
        self.left, self.factor, self.null = left[:, :rank], right[:rank].T / values[:rank], right[rank:].T
