"""A steady model as g(w, p) = 0 and meters y(w, p) in each row: w is the row's own unknowns, and p the parameters.

A small model is reduced to a function that is mapped over the rows. A large one is solved row by row, and has no g.
"""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from flowsheet.core.calls import Call
from flowsheet.core.errors import SolveError
from flowsheet.core.system import System
from flowsheet.solvers.algebraic.derivatives import jacobian
from flowsheet.solvers.algebraic.reduction import Reduction
from flowsheet.solvers.algebraic.steady import continue_from

_ROWS_IN_A_CALL = 128


@dataclass(frozen=True)
class RowProblem:
    """`system` is square. Of its fixed variables, `own` are unknown in each row, and `inputs` are given there."""

    system: System
    parameters: np.ndarray
    own: np.ndarray
    inputs: np.ndarray
    input_values: np.ndarray

    def at(self, row: int, parameters: np.ndarray, own: np.ndarray) -> System:
        system = self.system.copy()
        system.values[self.parameters], system.values[self.own] = parameters, own
        system.values[self.inputs] = self.input_values[row]
        return system


class MappedRows:
    """w holds the variables at `positions`: the torn ones, of which there are `equations`, and then the row's own."""

    def __init__(self, problem: RowProblem, nominal: np.ndarray) -> None:
        system, self._inputs = problem.system.copy(), problem.input_values
        system.values[~system.fixed] = nominal[~system.fixed]
        given = np.concatenate([problem.own, problem.parameters, problem.inputs])
        self._reduction = Reduction(system, np.flatnonzero(~system.fixed), given, system.meters.positions)
        self.equations = len(self._reduction.torn)
        self.dropped = self._reduction.dropped
        self.positions = np.concatenate([self._reduction.torn, problem.own])
        self._width = min(len(self._inputs), _ROWS_IN_A_CALL)
        self._arguments = ca.SX.sym("arguments", self.equations + len(given))
        self._split = ca.vertsplit(self._arguments, [0, self.equations, self._arguments.numel()])
        self._moving = len(self.positions) + len(problem.parameters)
        self._linearised: Call | None = None

    def linearise(self, parameters: np.ndarray, w: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """For each row a matrix [[g_w, g_p, g], [y_w, y_p, y]]. The last column holds NaN where the model fails."""
        if self._linearised is None:
            values = ca.vertcat(self._reduction.residual(*self._split), self._reduction.outputs(*self._split))
            self._linearised = self._mapped(ca.horzcat(ca.jacobian(values, self._arguments[: self._moving]), values).T)
        return self._over_rows(self._linearised, parameters, w, rows).reshape(len(rows), -1, self._moving + 1)

    def values(self, parameters: np.ndarray, w: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """All the variables in each row. Those that no meter depends on keep their nominal values."""
        return self._over_rows(self._mapped(self._reduction.everything(*self._split)), parameters, w, rows)

    def seed(self, row: int, values: np.ndarray) -> None:
        """w is the whole of this model's warm start."""

    def keep(self) -> None:
        """As for `seed`."""

    def _mapped(self, result: ca.SX) -> Call:
        return Call(ca.Function("row", [self._arguments], [ca.densify(result)], {"cse": True}).map(self._width))

    def _over_rows(self, call: Call, parameters: np.ndarray, w: np.ndarray, rows: np.ndarray) -> np.ndarray:
        arguments = np.hstack([w, np.tile(parameters, (len(rows), 1)), self._inputs[rows]])
        padded = np.resize(arguments, (-(-len(rows) // self._width), self._width * arguments.shape[1]))
        return np.array([call(chunk)[0] for chunk in padded]).reshape(len(padded) * self._width, -1)[: len(rows)]


class SolvedRows:
    """The same for a model that the steady solver solves in each row, from that row's last kept solution."""

    equations = 0
    dropped = np.zeros(0, dtype=int)

    def __init__(self, problem: RowProblem, nominal: np.ndarray) -> None:
        self._problem, self.positions = problem, problem.own
        self._kept = np.tile(nominal, (len(problem.input_values), 1))
        self._latest = self._kept.copy()

    def linearise(self, parameters: np.ndarray, w: np.ndarray, rows: np.ndarray) -> np.ndarray:
        meters, moving = self._problem.system.meters.positions, np.append(self.positions, self._problem.parameters)
        result = np.full((len(rows), len(meters), len(moving) + 1), np.nan)
        for number, row in enumerate(rows.tolist()):
            solution = continue_from(self._problem.at(row, parameters, w[number]), self._kept[row], patient=True)
            if solution is None:
                continue
            try:
                result[number] = np.column_stack([jacobian(solution, meters, moving), solution.values[meters]])
            except SolveError:  # a singular point
                continue
            self._latest[row] = solution.values
        return result

    def values(self, parameters: np.ndarray, w: np.ndarray, rows: np.ndarray) -> np.ndarray:
        self.linearise(parameters, w, rows)
        return self._latest[rows]

    def seed(self, row: int, values: np.ndarray) -> None:
        self._kept[row] = self._latest[row] = values

    def keep(self) -> None:
        self._kept[:] = self._latest
