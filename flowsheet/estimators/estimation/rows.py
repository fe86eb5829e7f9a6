"""Steady experiments: each row of each file is one steady state."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from flowsheet.core.concerns import Concerns, evenly_spaced
from flowsheet.core.errors import InputError, SolveError, listed
from flowsheet.core.system import System
from flowsheet.estimators.estimation.experiments import Curve, Experiments, Prediction, Unknowns
from flowsheet.estimators.estimation.observations import Observations, Weights
from flowsheet.estimators.estimation.row_inputs import row_problem, unusable_rows
from flowsheet.estimators.estimation.row_models import MappedRows, SolvedRows
from flowsheet.estimators.estimation.row_search import RowSearch
from flowsheet.estimators.estimation.section import Estimation
from flowsheet.solvers.algebraic.steady import solve_steady, starting_point

_MOST_MAPPED_EQUATIONS = 500
_MOST_TORN = 25
_MOST_COLD_FAILURES = 5  # in a row, after which the rest are not worth the steady solver's every method
_CHECKED_ROWS = 5
_VALUES_AT_ONCE = 2_000_000


class SteadyRows(Experiments):
    """A row that does not solve at the starting values is left out, and is tried again at the fitted ones."""

    _rows: np.ndarray  # those in use
    _w: np.ndarray  # where the search of each row starts next
    _first_w: np.ndarray

    def __init__(self, estimation: Estimation, observations: Observations) -> None:
        self.observations, self.failures = observations, {}
        self._problem = problem = row_problem(estimation, observations)
        system, parameters = problem.system, problem.parameters
        self.unknowns = Unknowns.of(system, [system.name(i) for i in parameters], parameters, system.values[parameters])
        unusable, self._notes = unusable_rows(problem, observations)
        self._wanted = np.flatnonzero(~unusable & observations.present.any(axis=1))
        if not len(self._wanted):
            raise InputError("no row has both its inputs and a reading", "\n".join(self._notes))
        self._audit: list[str] = []
        self._nominal = self._first_solution()
        is_small = system.graph.count <= _MOST_MAPPED_EQUATIONS
        mapped = MappedRows(problem, self._nominal) if is_small else None
        if not (mapped and mapped.equations <= _MOST_TORN and self._adopt(mapped, self.unknowns.start)):
            self._adopt(SolvedRows(problem, self._nominal), self.unknowns.start)
        if not len(self._rows):
            row, error = next(iter(self.failures.items()))
            advice = f"{error.advice}\nNo row solves there. Give the parameters other values to start from.".strip()
            raise SolveError(f"at the starting values, {error.cause}", advice, observations.place(row))

    def predict(self, unknowns: np.ndarray, weights: Weights) -> Prediction:
        search, rows = self._search, self._rows
        points = search.solve(unknowns, self._w[rows], rows)
        if not points.solved.all():
            raise SolveError("this row does not solve", place=self.observations.place(rows[np.argmin(points.solved)]))
        settled = search.descend(unknowns, points, weights)
        slopes, absorbed = search.slopes(points, weights)
        values = np.full(self.observations.values.shape, np.nan)
        values[rows] = points.linear[:, search.model.equations :, -1]

        def jacobian() -> np.ndarray:
            self._w[rows] = points.w
            search.model.keep()
            return slopes.reshape(-1, len(unknowns))

        return Prediction(values, search.errors(points, weights).ravel(), jacobian, absorbed, settled)

    def restart(self) -> None:
        self._w = self._first_w.copy()

    def revise(self, unknowns: np.ndarray) -> bool:
        count = len(self._rows)
        if not (self._agrees(unknowns) and self._admit(unknowns, np.array(list(self.failures), dtype=int))):
            self._adopt(SolvedRows(self._problem, self._nominal), unknowns)
            return True
        return len(self._rows) > count

    def warnings(self, unknowns: np.ndarray) -> list[str]:
        return [*self._notes, *self._audit]

    def curves(self, unknowns: np.ndarray) -> list[Curve]:
        """Along the one input that varies, if there is just one, and else along the rows."""
        problem = self._problem
        positions = np.append(problem.inputs, problem.own)
        values = np.hstack([problem.input_values, self._w[:, self._search.model.equations :]])
        curves = []
        for span in self.observations.spans:
            block = values[span]
            varying = np.flatnonzero(np.fmax.reduce(block, initial=-np.inf) > np.fmin.reduce(block, initial=np.inf))
            if len(varying) == 1:
                info = problem.system.variables[positions[varying[0]]]
                curves.append(Curve(info.name, info.measure.text, info.measure.from_si(block[:, varying[0]])))
            else:
                curves.append(Curve("row", "", np.arange(1, len(block) + 1)))
        return curves

    def _at_readings(self, row: int, parameters: np.ndarray) -> System:
        """A row's System with its own unknowns at their readings, and the user's variables guessed from theirs."""
        system = self._problem.at(row, parameters, self._problem.system.values[self._problem.own])
        read = self.observations.present[row]
        positions, readings = system.meters.positions[read], self.observations.values[row, read]
        chosen = np.isin(positions, self._problem.own) | ~(system.fixed | system.known)[positions]
        chosen &= [system.fixed[i] or not system.variables[i].owner for i in positions]
        positions = positions[chosen]
        system.values[positions] = np.clip(readings[chosen], system.lower[positions], system.upper[positions])
        return system

    def _first_solution(self) -> np.ndarray:
        rows = self._wanted[evenly_spaced(len(self._wanted), 3)]
        systems = [self._at_readings(row, self.unknowns.start) for row in rows]
        for system in systems:
            with suppress(SolveError):
                return solve_steady(system).values
        return starting_point(systems[0])

    def _adopt(self, model: MappedRows | SolvedRows, parameters: np.ndarray) -> bool:
        """Start every row afresh on this model, from its readings. False if it fails where the full model solves."""
        system, observations, positions = self._problem.system, self.observations, model.positions
        sizes = system.scales(self._nominal)[positions]
        w, metric = (np.tile(row, (len(observations), 1)) for row in (self._nominal[positions], sizes))
        for column, meter in np.argwhere(positions[:, None] == system.meters.positions).tolist():
            read = observations.present[:, meter]
            w[read, column], metric[read, column] = observations.values[read, meter], observations.sigmas[read, meter]
        lower, upper = system.lower[positions], system.upper[positions]
        self._search = RowSearch(model, observations.values, lower, upper, sizes, metric)
        self._w, self._first_w = np.clip(w, lower, upper), np.clip(w, lower, upper)
        self._rows, self.failures = np.zeros(0, dtype=int), {}
        is_nested = len(self._problem.own) > 0
        self.accuracy = 1e-10 if isinstance(model, SolvedRows) else 1e-13 if len(positions) else 1e-15
        self.tolerance = 1e-6 if is_nested or isinstance(model, SolvedRows) else 1e-9
        return self._admit(parameters, self._wanted)

    def _admit(self, parameters: np.ndarray, rows: np.ndarray) -> bool:
        """Add those of the rows that solve, with the steady solver behind the quick search."""
        if not len(rows):
            return True
        search, streak = self._search, 0
        points = search.solve(parameters, self._w[rows], rows)
        for number in np.flatnonzero(~points.solved).tolist():
            row = int(rows[number])
            try:
                if streak >= _MOST_COLD_FAILURES:
                    raise SolveError("this row does not solve")
                values = solve_steady(self._at_readings(row, parameters), self._nominal).values
            except SolveError as error:
                self.failures[row], streak = error, streak + 1
                continue
            search.model.seed(row, values)
            again = search.solve(parameters, values[search.model.positions][None], rows[[number]])
            if not again.solved[0] and isinstance(search.model, MappedRows):
                return False
            points.w[number], points.solved[number], streak = again.w[0], again.solved[0], 0
            self.failures[row] = SolveError("the equations are singular in this row")
        admitted = rows[points.solved]
        self._w[admitted] = self._first_w[admitted] = points.w[points.solved]
        self._rows = np.union1d(self._rows, admitted)
        for row in admitted.tolist():
            self.failures.pop(row, None)
        search.model.keep()
        return True

    def _agrees(self, parameters: np.ndarray) -> bool:
        """Whether every row has the true phases, and the full model gives the same values in the telling ones."""
        system, model = self._problem.system, self._search.model
        phases, concerns, crossed = system.hooks.phases, Concerns(), list[str]()
        for rows in np.array_split(self._rows, 1 + len(self._rows) * len(system.values) // _VALUES_AT_ONCE):
            table = model.values(parameters, self._w[rows], rows)
            crossed = crossed or self._crossed_bounds(rows, table)
            known = table.copy()
            known[:, model.dropped] = np.nan
            if isinstance(model, MappedRows) and phases.false_rows(known[:, phases.positions]).any():
                return False
            telling = system.telling_rows(known) if system.layout.types else evenly_spaced(len(rows), _CHECKED_ROWS)
            for row, values in zip(rows[telling].tolist(), table[telling], strict=True):
                at_row = self._problem.at(row, parameters, self._w[row, model.equations :])
                with suppress(SolveError):  # in a part that no meter sees, or on a bound that is reported too
                    full = solve_steady(at_row, values).values
                    differs = (np.abs(full - values) > 1e-6 * system.scales(full))[system.meters.positions].any()
                    if differs and isinstance(model, MappedRows):
                        return False
                    concerns.add(system.concerns(full), self.observations.place(row))
        self._audit = [*system.warnings, *concerns.in_rows(), *crossed]
        return True

    def _crossed_bounds(self, rows: np.ndarray, table: np.ndarray) -> list[str]:
        system = self._problem.system
        slack = 1e-6 * system.scales(self._nominal)
        outside = ((table < system.lower - slack) | (table > system.upper + slack)) & ~system.fixed
        for number in np.flatnonzero(outside.any(axis=1))[:1]:
            names = listed(map(system.name, np.flatnonzero(outside[number])))
            return [f"{self.observations.place(rows[number])}: the fitted model leaves the bounds of {names}"]
        return []
