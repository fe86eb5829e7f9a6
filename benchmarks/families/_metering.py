"""Synthetic meters and readings for a design, and least squares on them by SciPy."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import flowsheet as fs
from benchmarks.families._designs import Design

_OPTIONAL_SHARE, _DOUBLED_SHARE = 0.75, 0.15
_LOAD_SWING = 0.1  # by which the flows that are specified move from row to row


@dataclass(frozen=True)
class Reference:
    """The least chi-square, and at that point the values and sigmas of what the meters read."""

    objective: float
    values: np.ndarray
    sigmas: np.ndarray


class Metered:
    """A design with meters. The truth comes from the design's own specifications, at an ordinary size."""

    def __init__(self, design: Design, random: np.random.Generator) -> None:
        names = [*design.gauged, *(name for name in design.optional if random.random() < _OPTIONAL_SHARE)]
        self.names = names + [name for name in names if random.random() < _DOUBLED_SHARE]
        self.design, self.tags = design, [f"M{number}" for number in range(len(self.names))]
        ordinary = design.ordinary or design
        self._model = fs.function(ordinary.plant(), list(ordinary.specs), self.names, errors="nan")
        self._factors = np.array([design.factors.get(name, 1.0) for name in self.names])
        truth = self.true_values(self._model.start)
        self.sigmas = np.array([_sigma(*pair) for pair in zip(self.names, truth, strict=True)])
        self.sigmas *= random.uniform(0.5, 2, len(truth))
        self.meters = list(zip(self.tags, self.names, self.sigmas, strict=True))

    def sections(self) -> dict[str, Any]:
        """The plant as its meters describe it: every design value is dropped."""
        meters = {tag: {"of": name, "sigma": sigma} for tag, name, sigma in self.meters}
        return self.design.stated(specs=dict.fromkeys(self.design.specs, "free"), meters=meters)

    def true_values(self, point: np.ndarray) -> np.ndarray:
        with warnings.catch_warnings(action="ignore"):
            return self._model(point) * self._factors

    def rows(self, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The specifications of each row, the true values there, and sound readings."""
        is_load = np.array([name.endswith("flow") or name == "feed" for name in self._model.inputs])
        points = self._model.start * (1 + _LOAD_SWING * is_load * random.uniform(-1, 1, (count, len(is_load))))
        truth = np.array([self.true_values(point) for point in points])
        return points, truth, truth + self.sigmas * random.standard_normal(truth.shape)

    def table(self, readings: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(readings, columns=self.tags)

    def _slopes(self, point: np.ndarray) -> np.ndarray:
        """Of the weighted errors, in the specifications as shares of their design values."""
        with warnings.catch_warnings(action="ignore"):
            return self._model.jacobian(point) * np.outer(self._factors / self.sigmas, self._model.start)

    def projection(self, point: np.ndarray) -> np.ndarray:
        """The covariance of the reconciled values, in the meters' sigmas."""
        slopes = self._slopes(point)
        return slopes @ np.linalg.pinv(slopes, rcond=1e-9)

    def reference(self, point: np.ndarray, readings: np.ndarray) -> Reference:
        """Least squares over the design's specifications, from the true ones. A reading of NaN is left out."""
        read = ~np.isnan(readings)
        start, (lower, upper) = self._model.start, np.array(self._model.bounds).T
        found = least_squares(
            lambda shares: ((self.true_values(shares * start) - readings) / self.sigmas)[read],
            point / start,
            lambda shares: self._slopes(shares * start)[read],
            (lower / start, upper / start),
            x_scale=0.01,
            max_nfev=60,
        )
        best = found.x * start
        return Reference(2 * found.cost, self.true_values(best), self.sigmas * np.sqrt(np.diag(self.projection(best))))


def _sigma(name: str, value: float) -> float:
    if name.endswith(".T"):
        return 0.5
    return 0.004 if ".x." in name else abs(value) * (0.005 if name.endswith(".P") else 0.015)
