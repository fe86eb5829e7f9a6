"""The reconciliation of one row, linearised: how the variables respond to the readings, and how well each is known.

A few independent variables share the dense `Spectrum` with parameter estimation. A network may have thousands, and
takes sparse factors.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from flowsheet.core.meters import Meters
from flowsheet.solvers.algebraic.square import Linearization
from flowsheet.solvers.minimizing.least_squares import Spectrum
from flowsheet.solvers.minimizing.saddle import Saddle

_UNSEEN = 1e-7


def undetermined(values: np.ndarray, variances: np.ndarray, intensive: np.ndarray) -> np.ndarray:
    """Marks a temperature or pressure whose sigma is many times its value.

    The readings are then fitted best at an extreme that means nothing, such as a reactor hot enough for equilibrium.
    """
    return intensive & (variances > (10 * values) ** 2)


class Weights:
    """The readings of one row that are present, and W with WᵀW the inverse of their covariance."""

    def __init__(self, meters: Meters, readings: np.ndarray, sigmas: np.ndarray) -> None:
        self.present = np.flatnonzero(~np.isnan(readings))
        self.positions, self.readings, self.sigmas = (a[self.present] for a in (meters.positions, readings, sigmas))
        self.groups: list[tuple[np.ndarray, np.ndarray]] = []  # correlated readings, and their block of W
        for members, correlation in meters.correlated_groups:
            here = ~np.isnan(readings[members])
            if here.sum() > 1:
                root = np.linalg.cholesky(correlation[np.ix_(here, here)])
                self.groups.append(
                    (np.searchsorted(self.present, members[here]), np.linalg.inv(root) / sigmas[members[here]])
                )

    def whiten(self, errors: np.ndarray, transposed: bool = False) -> np.ndarray:
        """W errors or Wᵀ errors, for a vector or a matrix over the readings."""
        result = (errors.T / self.sigmas).T
        for members, block in self.groups:
            result[members] = (block.T if transposed else block) @ errors[members]
        return result

    def weigh(self, errors: np.ndarray) -> np.ndarray:
        return self.whiten(self.whiten(errors), transposed=True)

    def chi_square(self, values: np.ndarray) -> float:
        return float((self.whiten(self.readings - values[self.positions]) ** 2).sum())

    def deviation(self, readings: np.ndarray, signs: np.ndarray) -> float:
        """The standard deviation of a signed sum of some readings."""
        variance = float(((signs * self.sigmas[readings]) ** 2).sum())
        for members, block in self.groups:
            chosen = (members[:, None] == readings) @ signs
            variance += (np.linalg.solve(block.T, chosen) ** 2).sum() - ((chosen * self.sigmas[members]) ** 2).sum()
        return variance**0.5

    def gather(self, per_reading: np.ndarray, size: int) -> np.ndarray:
        """A vector over the readings, summed onto the variables that they measure."""
        return np.bincount(self.positions, per_reading, size).astype(float)

    def pull(self, values: np.ndarray) -> np.ndarray:
        """The force of the readings on the variables at `values`."""
        return self.gather(self.weigh(self.readings - values[self.positions]), len(values))

    def matrix(self, size: int) -> sparse.csr_array:
        """W, with its columns moved to the variables that the readings measure."""
        alone = np.setdiff1d(np.arange(len(self.present)), [i for members, _ in self.groups for i in members])
        rows = [alone, *(np.repeat(members, len(members)) for members, _ in self.groups)]
        columns = [alone, *(np.tile(members, len(members)) for members, _ in self.groups)]
        entries = np.concatenate([1 / self.sigmas[alone], *(block.ravel() for _, block in self.groups)])
        where = np.concatenate(rows), self.positions[np.concatenate(columns)]
        return sparse.csr_array((entries, where), shape=(len(self.present), size))


class Posterior(ABC):
    """min |W δ[measured]|²/2 - force · δ subject to J δ = gap. Vectors run over all variables, in SI."""

    def __init__(self, linear: Linearization, weights: Weights) -> None:
        self.linear, self.weights = linear, weights
        self.size = len(linear.values)
        self.sizes = np.fmax(np.abs(linear.values), linear.scales)

    @abstractmethod
    def respond(self, force: np.ndarray, gap: np.ndarray | None = None) -> np.ndarray:
        """δ. With no gap, it is the covariance of the reconciled variables times `force`."""

    @abstractmethod
    def _variances(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def unseen(self) -> np.ndarray:
        """Two random changes that keep the equations and move no meter, as columns, over the variables' sizes."""

    @cached_property
    def variances(self) -> np.ndarray:
        """NaN for a variable that is unobservable."""
        return np.where(np.abs(self.unseen).max(axis=1) > _UNSEEN, np.nan, np.maximum(self._variances(), 0.0))

    def covariances(self, position: int) -> np.ndarray:
        force = np.zeros(self.size)
        force[position] = 1.0
        return self.respond(force)


class ReducedPosterior(Posterior):
    """From the tangents along a few independent variables. `linear` is square in the others."""

    def __init__(self, linear: Linearization, weights: Weights, tangents: np.ndarray, independent: np.ndarray) -> None:
        super().__init__(linear, weights)
        basis = tangents * self.sizes[independent]
        spectrum = Spectrum(weights.whiten(basis[weights.positions]))
        self._factor, self._null = basis @ spectrum.factor, basis @ spectrum.null

    def respond(self, force: np.ndarray, gap: np.ndarray | None = None) -> np.ndarray:
        change = np.zeros(self.size)
        if gap is not None:
            change[self.linear.square.free] = self.linear.solve(gap[self.linear.square.rows])
            force = force - self.weights.gather(self.weights.weigh(change[self.weights.positions]), self.size)
        return change + self._factor @ (self._factor.T @ force)

    def _variances(self) -> np.ndarray:
        return (self._factor**2).sum(axis=1)

    @cached_property
    def unseen(self) -> np.ndarray:
        return self._null @ _random_weights(self._null.shape[1]) / self.sizes[:, None]


class SparsePosterior(Posterior):
    """From the equations of all the free variables, of any number and rank.

    `stiffness` adds to the curvature of each variable, as a further meter on it would.
    """

    def __init__(self, linear: Linearization, weights: Weights, stiffness: np.ndarray | None = None) -> None:
        super().__init__(linear, weights)
        self._free, entries = linear.square.free, linear.scaled_entries
        root = weights.matrix(self.size)[:, self._free] @ sparse.diags_array(linear.column_scales)
        curvature = root.T @ root
        if stiffness is not None:
            curvature = curvature + sparse.diags_array(stiffness[self._free] * linear.column_scales**2)
        self.saddle = Saddle(curvature, linear.square.matrix(np.where(np.abs(entries) > 1e-15, entries, 0.0)))

    def respond(self, force: np.ndarray, gap: np.ndarray | None = None) -> np.ndarray:
        linear = self.linear
        bottom = np.zeros(len(linear.row_scales)) if gap is None else gap[linear.square.rows] / linear.row_scales
        return self._spread(self.saddle.solve(force[self._free] * linear.column_scales, bottom)) * self.sizes

    def _variances(self) -> np.ndarray:
        return self._spread(self.saddle.variances()) * self.sizes**2

    @cached_property
    def unseen(self) -> np.ndarray:
        weights = _random_weights(len(self.saddle.unobservable_roots))
        return np.array([self._spread(self.saddle.unseen(w)) if len(w) else np.zeros(self.size) for w in weights.T]).T

    def _spread(self, over_free: np.ndarray) -> np.ndarray:
        result = np.zeros(self.size)
        result[self._free] = over_free
        return result


class LessOneMeter(Posterior):
    """The posterior of the same linear equations with one redundant, uncorrelated reading left out.

    With C the covariance and c its column for that reading's variable, the new one is C + c cᵀ / (σ² - C_jj), by the
    formula of Sherman and Morrison. That costs one solve in place of new factors.
    """

    def __init__(self, before: Posterior, weights: Weights, position: int, sigma: float) -> None:
        super().__init__(before.linear, weights)
        column = before.covariances(position)
        self.gain = column / (sigma**2 - column[position])
        self._root: Posterior = before
        self._updates: list[tuple[int, np.ndarray]] = [(position, self.gain)]
        if isinstance(before, LessOneMeter):
            self._root, self._updates = before._root, before._updates + self._updates
        self._updated = before.variances + self.gain * column

    def respond(self, force: np.ndarray, gap: np.ndarray | None = None) -> np.ndarray:
        change = self._root.respond(force, gap)
        for position, gain in self._updates:
            change = change + gain * change[position]
        return change

    def _variances(self) -> np.ndarray:
        return self._updated

    @property
    def unseen(self) -> np.ndarray:
        return self._root.unseen


def _random_weights(count: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(0.5, 1.5, (count, 2))
