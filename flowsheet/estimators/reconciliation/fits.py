"""Weighted least squares on many rows, as the fault tests see it: readings and sigmas in, arrays out."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, Protocol, Self

import numpy as np

from flowsheet.core.concerns import no_concerns
from flowsheet.core.meters import Meters
from flowsheet.core.results import CONVERGED

NONREDUNDANT = 1e-9  # below this share of a reading's variance left in its adjustment, no other meter checks it


@dataclass
class RowArrays:
    """Arrays whose first axis runs over rows of data."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def resized(self, count: int) -> Self:
        """Arrays like these for `count` rows, not yet filled. They lie by columns, as tables and plots read them."""
        arrays = (getattr(self, field.name) for field in fields(self))
        return type(self)(*(np.empty((count, *array.shape[1:]), array.dtype, order="F") for array in arrays))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __setitem__(self, rows: Any, other: Self) -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)


@dataclass
class Fits(RowArrays):
    """`values` and `variances` run over the watched variables, which begin with the meters'. NaN is unobservable.

    With V the readings' covariance and a the readings less their reconciled values, `scores` is V⁻¹a, and
    `score_variances` the diagonal of its covariance. Both are 0 for a meter that is left out or that nothing checks.
    Both ignore the bounds: what a bound adds to an adjustment is no part of that covariance, and would raise alarms.
    A row that failed has its reason in `status`, and NaN elsewhere.
    """

    status: np.ndarray
    values: np.ndarray
    variances: np.ndarray
    scores: np.ndarray
    score_variances: np.ndarray
    objective: np.ndarray
    redundancy: np.ndarray
    concerns: np.ndarray  # a tuple of warnings for each row

    @staticmethod
    def blank(rows: int, meters: int, watched: int) -> Fits:
        widths = [(watched,), (watched,), (meters,), (meters,), (), ()]
        numbers = (np.full((rows, *width), np.nan) for width in widths)
        return Fits(np.full(rows, "", dtype=object), *numbers, no_concerns(rows))  # type: ignore[call-arg]

    @property
    def converged(self) -> np.ndarray:
        return self.status == CONVERGED

    @property
    def reconciled(self) -> np.ndarray:
        return self.values[:, : self.scores.shape[1]]

    @property
    def statistics(self) -> np.ndarray:
        """The root of the likelihood ratio for a bias in each meter, and 0 where there is no test."""
        tested = self.score_variances > 0
        return np.where(tested, np.abs(self.scores) / np.sqrt(np.where(tested, self.score_variances, 1)), 0.0)


class Fitter(Protocol):
    meters: Meters
    is_linear: bool

    def fit(self, readings: np.ndarray, sigmas: np.ndarray, inputs: np.ndarray) -> Fits:
        """Reconcile each row, in SI. A NaN reading is left out."""
        ...
