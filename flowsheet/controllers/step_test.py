"""A step test on the model, for what its slopes at the start cannot say."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flowsheet.controllers.task import Task
from flowsheet.core.errors import SolveError
from flowsheet.solvers.dynamic.dae import Dae
from flowsheet.solvers.dynamic.integrator import Integrator

TEST_SAMPLES = 64
_TOLERANCE = 1e-6
_MOST_HALVINGS = 60
_FURTHEST = 2.0  # how many times its size an output may become


class Point(NamedTuple):
    x: np.ndarray
    z: np.ndarray
    u: np.ndarray
    t: float


def uneven(count: int, least: float) -> np.ndarray:
    """Shares from 1 down to `least` with no two alike, so that like effects of several variables do not cancel."""
    golden_ratio = (1 + np.sqrt(5)) / 2
    return 1 - (1 - least) * (np.arange(count) * golden_ratio % 1)


def input_steps(task: Task, start: np.ndarray, longest: np.ndarray) -> np.ndarray:
    """A step of each manipulated variable most of the way to its further limit, or as far as `longest` allows."""
    above, below = task.manipulated.upper - start, start - task.manipulated.lower
    lengths = np.minimum(0.9 * np.maximum(above, below), longest) * uneven(len(start), 0.7)
    return np.where(above >= below, lengths, -lengths)


class StepTest:
    """`sizes` are those of the model's first outputs, and infinite where they are not known."""

    def __init__(self, model: Dae, sample_time: float, sizes: np.ndarray) -> None:
        self.integrator, self._sample_time, self._sizes = Integrator(model, _TOLERANCE), sample_time, sizes
        self._model = model

    def run(self, inputs: np.ndarray, steps: np.ndarray) -> list[Point]:
        """The points 1, 2, 4 and more samples after a step of the first inputs, until an output goes too far.

        Steps that go too far within one sample are halved. There are no points if the model cannot be integrated.
        """
        start = Point(self._model.x0, self._model.z0, inputs, 0.0)
        allowed = _FURTHEST * max(self._advanced(start, self._sample_time)[1], 1.0)  # it may go far without any step
        for _ in range(_MOST_HALVINGS):
            stepped = inputs + np.pad(steps, (0, len(inputs) - len(steps)))
            point, distance = self._advanced(start._replace(u=stepped), self._sample_time)
            if distance <= allowed:
                break
            steps = steps / 2
        if not np.isfinite(distance):
            return []
        points = [point]
        while point.t < TEST_SAMPLES * self._sample_time:
            point, distance = self._advanced(point, 2 * point.t)
            if distance > _FURTHEST:
                break
            points.append(point)
        return points

    def _advanced(self, point: Point, end: float) -> tuple[Point, float]:
        """The point at a later time, and the largest ratio of an output there to its size: infinite after a failure."""
        try:
            path = self.integrator.run(point.x, point.z, np.array([point.t, end]), point.u)
        except SolveError:
            return point, np.inf
        ratios = np.abs(path.y[-1, : len(self._sizes)]) / self._sizes
        return Point(path.x[-1], path.z[-1], point.u, end), float(ratios.max())
