"""Weighted least squares on many rows, as the fault tests see it: readings and sigmas in, arrays out."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, Protocol, Self

import numpy as np

from flowsheet.core.concerns import no_concerns
from flowsheet.core.meters import Meters
from flowsheet.core.results import CONVERGED

NONREDUNDANT = 1e-9  # below this share of a reading's variance left in its adjustment, no other meter checks it
RARELY = 1e-3  # the chance that sound readings give a chi-square so large that the fit itself is in doubt
_ROUNDING = 1e-2, 1e-3  # of a search's chi-square: an amount, and a share


def is_no_worse(objective: Any, other: Any) -> Any:
    """Whether one chi-square is at most another, as far as a search can tell. NaN is worse than anything."""
    amount, share = _ROUNDING
    return objective <= (1 + share) * other + amount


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
class Rows(RowArrays):
    readings: np.ndarray
    sigmas: np.ndarray
    inputs: np.ndarray

    def fitted(self, fitter: Fitter) -> Fits:
        return fitter.fit(self.readings, self.sigmas, self.inputs)

    def median(self) -> Rows:
        """One typical row, from a sample of these."""
        sample = self[:: max(1, len(self) // 2000)]
        arrays = (np.ma.masked_invalid(array) for array in (sample.readings, sample.sigmas, sample.inputs))
        return Rows(*(np.ma.median(a, axis=0).filled(np.nan)[None] if a.size else np.zeros((1, 0)) for a in arrays))

    def without(self, meters: np.ndarray) -> Rows:
        return Rows(np.where(meters, np.nan, self.readings), self.sigmas, self.inputs)


@dataclass
class Fits(RowArrays):
    """`values` and `variances` run over the watched variables, which begin with the meters'. NaN is unobservable.

    With V the readings' covariance and a the readings less their reconciled values, `scores` is V⁻¹a, and
    `score_variances` the diagonal of its covariance. Both are 0 for a meter that is left out or that nothing checks.
    Both ignore the bounds: what a bound adds to an adjustment is no part of that covariance, and would raise alarms.
    A row that failed has its reason in `status`, and NaN elsewhere.

    `points` holds all the variables of each row, or None if its fitter does not keep them. `is_resumed` marks the rows
    whose search went on from another fit, so that a fresh one may not find them again. `is_cornered` marks those
    of a nonlinear model that ended where false minima lie: with a stream emptied, or pressed hard on a bound or a kink.
    """

    status: np.ndarray
    values: np.ndarray
    variances: np.ndarray
    scores: np.ndarray
    score_variances: np.ndarray
    objective: np.ndarray
    redundancy: np.ndarray
    concerns: np.ndarray  # a tuple of warnings for each row
    points: np.ndarray
    is_resumed: np.ndarray
    is_cornered: np.ndarray

    @staticmethod
    def blank(rows: int, meters: int, watched: int) -> Fits:
        widths = [(watched,), (watched,), (meters,), (meters,), (), ()]
        numbers = (np.full((rows, *width), np.nan) for width in widths)
        return Fits.of(np.full(rows, "", dtype=object), *numbers)

    @staticmethod
    def of(status: np.ndarray, *numbers: np.ndarray) -> Fits:
        """From the fields up to `redundancy`."""
        rows = len(status)
        return Fits(*(status, *numbers, no_concerns(rows), np.full(rows, None), *np.zeros((2, rows), dtype=bool)))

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

    def fit_from(self, rows: Rows, earlier: Fits) -> Fits:
        """Reconcile each row from where an earlier fit of it ended. A row that would end worse than there fails."""
        ...
