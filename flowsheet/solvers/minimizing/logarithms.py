"""Least squares in the logarithms of some unknowns, for those that may lie decades from their start."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from flowsheet.solvers.minimizing.least_squares import Evaluate, minimize_squares

_REACH = np.log(1e20)  # to either side of the start
_LONGEST_STEP = np.log(30)
_ROUGH = 1e-3


def approach_in_logarithms(
    evaluate: Evaluate,
    start: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    scales: np.ndarray,
    is_logarithmic: np.ndarray,
    *,
    noise: float,
    most: int,
    to_beat: float = np.inf,
) -> tuple[np.ndarray, np.ndarray] | None:
    """A point near a minimum and the unknowns' sizes there, or None if the model fails at `start`.

    A logarithm cannot reach or pass zero, so the search must be finished in the unknowns themselves.
    """
    first = np.where(is_logarithmic, start, 1.0)

    def unknowns_at(point: np.ndarray) -> np.ndarray:
        return np.clip(np.where(is_logarithmic, first * np.exp(point * is_logarithmic), point), lower, upper)

    def in_logarithms(point: np.ndarray) -> tuple[np.ndarray, Callable[[], np.ndarray]] | None:
        unknowns = unknowns_at(point)
        if (found := evaluate(unknowns)) is None:
            return None
        return found[0], lambda: found[1]() * np.where(is_logarithmic, unknowns, 1.0)

    with np.errstate(all="ignore"):
        ends = np.sort(np.clip(np.log(np.fmax(np.array([lower, upper]) / first, 0.0)), -_REACH, _REACH), axis=0)
    low, high = np.where(is_logarithmic, ends, [lower, upper])
    origin, sizes = np.where(is_logarithmic, 0.0, start), np.where(is_logarithmic, 1.0, scales)
    limits = {"tolerance": _ROUGH, "noise": noise, "longest": _LONGEST_STEP, "to_beat": to_beat}
    found = minimize_squares(in_logarithms, origin, low, high, sizes, **limits, most=most)
    if found is None:
        return None
    near = unknowns_at(found.unknowns)
    # One that has sunk out of sight keeps the size at which it would show again.
    with np.errstate(all="ignore"):
        showing = np.abs(near) * np.linalg.norm(found.residuals) * _ROUGH / np.linalg.norm(found.jacobian, axis=0)
    return near, np.where(is_logarithmic, np.fmax(np.abs(near), np.fmin(showing, scales)), scales)
