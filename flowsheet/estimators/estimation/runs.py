"""Dynamic experiments: each file is one run from time 0, integrated with its forward sensitivities."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from flowsheet.core.errors import InputError, Place, SolveError, listed
from flowsheet.core.specifications import require_consistent
from flowsheet.core.system import System
from flowsheet.core.variables import TIME
from flowsheet.estimators.estimation.experiments import Curve, Experiments, Prediction, Unknowns
from flowsheet.estimators.estimation.observations import Observations, Weights
from flowsheet.estimators.estimation.section import Estimation
from flowsheet.estimators.estimation.starts import FirstState
from flowsheet.estimators.readings import Readings
from flowsheet.solvers.dae import Dae
from flowsheet.solvers.instant import initial_point
from flowsheet.solvers.integrator import Integrator, Trajectory

MOST_MEASURED_INPUTS = 500
_CURVE_POINTS = 120


@dataclass
class Run:
    """`inputs` has a row for each of the distinct `times`, and `slots` the number of the unknown that replaces each
    entry, or -1. Each row of the file is at its entry of `moments`."""

    name: str
    times: np.ndarray
    moments: np.ndarray
    inputs: np.ndarray
    slots: np.ndarray

    def inputs_at(self, unknowns: np.ndarray) -> np.ndarray:
        return np.where(self.slots >= 0, unknowns[self.slots], self.inputs)


class DynamicRuns(Experiments):
    """Single shooting. A measured input is one more unknown at each of its readings, and holds until the next."""

    tolerance = 1e-5

    def __init__(self, estimation: Estimation, observations: Observations) -> None:
        self.observations, self.failures, system = observations, {}, estimation.system
        columns = [position for file in observations.files for position in file.input_positions.tolist()]
        moved = [*estimation.parameters, *estimation.free, *estimation.measured, *columns]
        inputs = np.setdiff1d(moved, [system.variables.index[TIME]])
        self._runs = [
            _run(system, name, file, inputs) for name, file in zip(observations.names, observations.files, strict=True)
        ]
        self.unknowns = _number_unknowns(estimation, observations, self._runs, inputs)
        first = system.copy()
        first.values[inputs] = self._runs[0].inputs_at(self.unknowns.start)[0]
        first.initial |= {state: first.values[holder] for state, holder in estimation.initials.items()}
        _take_sizes_from_readings(first, observations)
        with _during(self._runs[0], "at the starting values, "):
            self._dae = Dae(first, inputs, system.meters.positions, initial_point(first))
        self._integrator = Integrator(self._dae)
        self._first_states = [FirstState(self._dae, estimation.initials) for _ in self._runs]
        self._paths: list[Trajectory] = []
        self.accuracy = self._integrator.tolerance

    def predict(self, unknowns: np.ndarray, weights: Weights) -> Prediction:
        observations, paths = self.observations, []
        values, slopes = np.zeros(observations.values.shape), np.zeros((*observations.values.shape, len(unknowns)))
        for run, first_state, span in zip(self._runs, self._first_states, observations.spans, strict=True):
            own = np.unique(run.slots[run.slots >= 0])
            with _during(run):
                path, dy = self._follow(run, first_state, run.inputs_at(unknowns), own)
            values[span], slopes[span, :, own] = path.y[run.moments], dy[run.moments]
            paths.append(path)

        def jacobian() -> np.ndarray:
            self._paths = paths
            return weights.slopes(slopes).reshape(-1, len(unknowns))

        return Prediction(values, weights.errors(values - observations.values).ravel(), jacobian)

    def _follow(
        self, run: Run, first_state: FirstState, inputs: np.ndarray, own: np.ndarray
    ) -> tuple[Trajectory, np.ndarray]:
        """The trajectory, and the meters' slopes in the run's `own` unknowns."""
        du = (run.slots[0][:, None] == own).astype(float)
        x, by_inputs = first_state(inputs[0])
        if (run.slots == run.slots[0]).all():
            path = self._integrator.run(x, self._dae.z0, run.times, inputs, seeds=(by_inputs @ du, du))
            return path, path.dy
        # The unknowns change from row to row, so the chain rule joins the sensitivities of each interval.
        path, dx, slopes = self._integrator.run(x, self._dae.z0, run.times, inputs), by_inputs @ du, []
        moved = np.eye(inputs.shape[1])[:, run.slots[0] >= 0]
        seeds = np.eye(len(x), len(x) + moved.shape[1]), np.hstack([np.zeros((len(moved), len(x))), moved])
        for k, time in enumerate(run.times.tolist()):
            du, point = (run.slots[k][:, None] == own).astype(float), (path.x[k], path.z[k], inputs[k], time)
            linear = self._dae.linearize(*point)
            slopes.append(linear.C @ dx + linear.D @ du)
            if k + 1 < len(run.times):
                dx = self._integrator.seeded_step(*point, run.times[k + 1] - time, seeds)[2] @ np.vstack(
                    [dx, moved.T @ du]
                )
        return path, np.array(slopes)

    def restart(self) -> None:
        for first_state in self._first_states:
            first_state.forget()

    def revise(self, unknowns: np.ndarray) -> bool:
        return False

    def warnings(self, unknowns: np.ndarray) -> list[str]:
        dae, messages = self._dae, []
        for run, path in zip(self._runs, self._paths, strict=True):
            inputs = run.inputs_at(unknowns)
            for k in (0, -1):
                messages += dae.system.audit(dae.values(path.x[k], path.z[k], inputs[k], run.times[k]))
            low, high, slack = dae.system.lower[dae.states], dae.system.upper[dae.states], 1e-6 * dae.x_scale
            if (outside := ((path.x < low - slack) | (path.x > high + slack)).any(axis=0)).any():
                names = listed(map(dae.system.name, dae.states[outside]))
                messages.append(f"{run.name}: the fitted model leaves the bounds of {names}")
        return messages

    def curves(self, unknowns: np.ndarray) -> list[Curve]:
        clock, curves = self._dae.system.variables[TIME].measure, []
        for run, path in zip(self._runs, self._paths, strict=True):
            if 1 < len(run.times) < _CURVE_POINTS / 2:
                pieces = _CURVE_POINTS // len(run.times)
                marks = np.arange(pieces * (len(run.times) - 1) + 1)
                times = np.interp(marks / pieces, np.arange(len(run.times)), run.times)
                path = self._integrator.run(path.x[0], path.z[0], times, run.inputs_at(unknowns)[marks // pieces])
            at_rows = clock.from_si(run.times[run.moments])
            curves.append(Curve(TIME, clock.text, at_rows, clock.from_si(path.times), path.y))
        return curves


@contextmanager
def _during(run: Run, when: str = "") -> Iterator[None]:
    """Name the run in an error, and drop the bare trajectory that the integrator attaches."""
    try:
        yield
    except SolveError as error:
        raise SolveError(when + error.cause, error.advice, Place(run.name)) from None


def _run(system: System, name: str, file: Readings, inputs: np.ndarray) -> Run:
    """A gap in a column of inputs holds the value before it."""
    data = file.data
    try:
        row_times = data.times(system.variables[TIME].measure)
    except InputError as error:
        error.advice += " If each row is a steady state, add `steady: true` to `estimate`." * (data.time_name is None)
        raise
    if len(row_times) and row_times[0] < 0:
        raise InputError("this row comes before time 0, where a run starts", "Shift the times.", data.place(0))
    times, moments = np.unique(np.append(0.0, row_times), return_inverse=True)
    values = np.tile(system.values[inputs], (len(file) + 1, 1))
    used = np.isin(file.input_positions, inputs)
    values[1:, np.searchsorted(inputs, file.input_positions[used])] = file.inputs[:, used]
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))[:, None]))
    values = np.take_along_axis(values, latest, axis=0)[1:]
    for row in np.unique(values, axis=0, return_index=True)[1].tolist() if used.any() else ():
        changed = system.copy()
        changed.values[inputs] = values[row]
        try:
            require_consistent(changed)
        except InputError as error:
            raise InputError(error.cause, "Correct the row, or leave its cell empty.", data.place(row)) from None
    held = values[np.maximum(np.searchsorted(row_times, times, "right") - 1, 0)]
    return Run(name, times, moments[1:], held, np.full(held.shape, -1))


def _number_unknowns(
    estimation: Estimation, observations: Observations, runs: list[Run], inputs: np.ndarray
) -> Unknowns:
    """List the shared unknowns, each run's own and then the measured inputs, and fill in the runs' `slots`."""
    system, column = estimation.system, {position: k for k, position in enumerate(inputs.tolist())}
    positions = estimation.parameters.tolist()
    names, start = [system.name(i) for i in positions], system.values[positions].tolist()
    for run in runs:
        run.slots[:, [column[i] for i in estimation.parameters.tolist()]] = np.arange(len(estimation.parameters))
        for position in estimation.free.tolist():
            run.slots[:, column[position]] = len(positions)
            positions.append(position)
            start.append(system.values[position])
            names.append(system.name(position) + f" [{run.name}]" * (len(runs) > 1))
    for run, span in zip(runs, observations.spans, strict=True):
        for position in estimation.measured.tolist():
            readings = np.fmax.reduce(observations.values[span, system.meters.positions == position], axis=1)
            moments, firsts = np.unique(run.moments[~np.isnan(readings)], return_index=True)
            if len(moments):
                latest = np.maximum(np.searchsorted(moments, np.arange(len(run.times)), "right") - 1, 0)
                run.slots[:, column[position]] = len(positions) + latest
                positions += [position] * len(moments)
                start += readings[~np.isnan(readings)][firsts].tolist()
    if (count := len(positions) - len(names)) > MOST_MEASURED_INPUTS:
        measured = listed(map(system.name, estimation.measured))
        cause = f"the runs hold {count:,} readings of the inputs {measured}, and the limit is {MOST_MEASURED_INPUTS}"
        advice = (
            "Each is an unknown. To take an input as exact, remove its meter and name its column after the variable."
        )
        raise InputError(cause, advice)
    return Unknowns.of(system, names, positions, np.array(start))


def _take_sizes_from_readings(system: System, observations: Observations) -> None:
    """A user's state that starts at 0 has no size of its own for the integrator's tolerance."""
    largest = np.fmax.reduce(np.abs(observations.values), initial=0.0)
    for position, size in zip(system.meters.positions.tolist(), largest.tolist(), strict=True):
        if size > 0 and not system.variables[position].kind:
            system.typical[position] = size
