"""A square system cut down to the few unknowns that need iteration, as CasADi functions."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from functools import cached_property

import casadi as ca
import numpy as np
from scipy import sparse

from flowsheet.core.graph import Template
from flowsheet.core.system import System
from flowsheet.solvers.algebraic.structure import block_order, upstream_rows

Columns = Sequence[int] | np.ndarray


class Reduction:
    """The equations in force, for the variables `unknown`, with all that can be substituted away removed.

    Equations that no output depends on are dropped, and variables that are neither unknown nor inputs become
    constants. The rest is put in block triangular order. An equation that is linear in a variable gives it explicitly
    if the coefficient cannot vanish: it is a constant, or the equation is a block of its own, where a zero would make
    the whole system singular. Loops are opened by greedy tearing (Cellier and Kofman, Continuous System Simulation,
    2006, chapter 7). The system must be square and structurally regular. Everything is in SI.
    A long nonlinear loop amplifies an error in its torn variables, so start them close.

    residual(torn, inputs): the graph's equations `rows`, as many as there are `torn` variables.
    outputs(torn, inputs): the variables `outputs`, which may be of any kind.
    """

    def __init__(self, system: System, unknown: Columns, inputs: Columns, outputs: Columns) -> None:
        unknown, inputs, outputs = (np.asarray(part, dtype=int) for part in (unknown, inputs, outputs))
        graph, rows = system.graph, system.rows()
        if len(unknown):
            wanted = np.flatnonzero(np.isin(unknown, outputs))
            rows = rows[upstream_rows(graph.incidence[rows][:, unknown], wanted)]
        self.kept_rows = rows
        self.computed = np.intersect1d(graph.incidence[rows].indices, unknown)
        self.inputs = inputs
        self.dropped = np.setdiff1d(unknown, self.computed)

        order = _Ordering(system, rows, self.computed, inputs)
        self.torn, self.rows = np.array(order.torn, dtype=int), np.array(order.residuals, dtype=int)
        self._arguments = [ca.SX.sym("torn", len(self.torn)), ca.SX.sym("inputs", len(inputs))]
        self._values, residual = self._substitute(system, order)
        self.residual = ca.Function("residual", self._arguments, [residual], {"cse": True})
        self.outputs = self._function("outputs", outputs)

    @cached_property
    def everything(self) -> ca.Function:
        """(torn, inputs) -> all the System's variables. Those that were dropped keep the System's values."""
        return self._function("everything", np.arange(self._values.numel()))

    def of_known(self, positions: np.ndarray) -> ca.Function:
        """(torn, inputs) -> the variables at `positions`, with NaN for those that were dropped."""
        values = _pick(self._values, positions)
        values[np.flatnonzero(np.isin(positions, self.dropped)).tolist()] = np.nan
        return ca.Function("known", self._arguments, [values], {"cse": True})

    def _function(self, name: str, positions: np.ndarray) -> ca.Function:
        return ca.Function(name, self._arguments, [_pick(self._values, positions)], {"cse": True})

    def _substitute(self, system: System, order: _Ordering) -> tuple[ca.SX, ca.SX]:
        """Every variable, and the residuals, in terms of the torn variables and the inputs."""
        incidence = system.graph.incidence
        values = ca.SX(ca.DM(system.values))
        symbols = ca.SX.sym("v", len(system.values))
        values[self.computed.tolist()] = _pick(symbols, self.computed)
        values[self.torn.tolist()], values[self.inputs.tolist()] = self._arguments
        equations = system.graph.symbolic(values)
        is_explicit = np.zeros(len(system.values), dtype=bool)
        is_explicit[np.setdiff1d(self.computed, self.torn)] = True

        def resolved(expressions: ca.SX, rows: np.ndarray) -> ca.SX:
            held = np.unique(incidence[rows].indices)
            held = held[is_explicit[held]]
            return ca.substitute(expressions, _pick(symbols, held), _pick(values, held))

        for level in order.levels:
            rows, columns = np.array(level).T
            here = _pick(equations, rows)
            coefficients = ca.densify(ca.jtimes(here, _pick(symbols, columns), ca.SX.ones(len(rows))))
            values[columns.tolist()] = 0
            values[columns.tolist()] = resolved(-here / coefficients, rows)
        return values, resolved(_pick(equations, self.rows), self.rows)


def _pick(column: ca.SX, positions: np.ndarray) -> ca.SX:
    return ca.densify(column[positions.tolist(), 0])


class _Ordering:
    """The torn variables, the rows left as residuals, and (row, variable) pairs in `levels` of independent ones."""

    def __init__(self, system: System, rows: np.ndarray, unknown: np.ndarray, inputs: np.ndarray) -> None:
        self.torn: list[int] = []
        self.residuals: list[int] = []
        self.levels: list[list[tuple[int, int]]] = []
        self._depth: dict[int, int] = {}
        self._incidence = system.graph.incidence
        linear, self._constant = _linear_entries(system, np.concatenate([unknown, inputs]))
        for block_rows, block_columns in block_order(self._incidence[rows][:, unknown]):
            block = rows[block_rows].tolist(), unknown[block_columns].tolist()
            if len(block_rows) == 1 and (block[0][0], block[1][0]) in linear:
                self._assign(block[0][0], block[1][0])
            else:
                self._tear(*block)

    def _held(self, row: int) -> list[int]:
        return self._incidence.indices[self._incidence.indptr[row] : self._incidence.indptr[row + 1]].tolist()

    def _assign(self, row: int, column: int) -> None:
        depth = self._depth[column] = 1 + max(self._depth.get(other, -1) for other in self._held(row))
        if depth == len(self.levels):
            self.levels.append([])
        self.levels[depth].append((row, column))

    def _tear(self, rows: list[int], columns: list[int]) -> None:
        """Tear first what no equation gives, and then whatever frees the most equations to give another variable."""
        users: dict[int, list[int]] = {column: [] for column in columns}
        open_in = {row: {column for column in self._held(row) if column in users} for row in rows}
        for row, held in open_in.items():
            for column in held:
                users[column].append(row)
        givers = {column: sum((row, column) in self._constant for row in users[column]) for column in columns}
        frees = dict.fromkeys(columns, 0)
        queue: list[tuple[bool, int, int, int]] = []
        ready: list[int] = []

        def offer(column: int) -> None:
            heapq.heappush(queue, (givers[column] > 0, -frees[column], -len(users[column]), column))

        def review(row: int) -> None:
            held = sorted(open_in[row]) if len(open_in[row]) <= 2 else []
            if len(held) == 1 and (row, held[0]) in self._constant:
                ready.append(row)
            for column, other in (held, held[::-1]) if len(held) == 2 else ():
                frees[column] += (row, other) in self._constant
                offer(column)

        for column in columns:
            offer(column)
        for row in rows:
            review(row)
        while users:
            if ready:
                if not open_in[row := ready.pop()]:
                    continue
                (column,) = open_in.pop(row)
                self._assign(row, column)
            elif (column := heapq.heappop(queue)[-1]) in users:
                self.torn.append(column)
            for row in users.pop(column, ()):
                if row in open_in:
                    open_in[row].discard(column)
                    review(row)
        self.residuals += open_in


def _linear_entries(system: System, varying: np.ndarray) -> tuple[set[tuple[int, int]], set[tuple[int, int]]]:
    """The (row, variable) pairs in which the row is linear, and those of them with a constant, non-zero coefficient."""
    graph = system.graph
    varies = np.zeros(graph.size, dtype=bool)
    varies[varying] = True
    dependencies: dict[Template, tuple[np.ndarray, np.ndarray]] = {}
    curved: set[tuple[int, int]] = set()
    moving: set[tuple[int, int]] = set()
    for start, block in zip(graph.block_starts.tolist(), graph.blocks, strict=False):
        if block.template not in dependencies:
            dependencies[block.template] = _coefficient_dependencies(block.template)
        entry, local = dependencies[block.template]
        local_rows, local_columns = block.template.jacobian_entries
        rows, columns, on = start + local_rows[entry], block.columns[local_columns[entry]], block.columns[local]
        for found, mask in ((curved, on == columns), (moving, varies[on])):
            found.update(zip(rows[mask].tolist(), columns[mask].tolist(), strict=True))
    with np.errstate(all="ignore"):
        entries = sparse.coo_array(graph.jacobian(system.values))
    pairs = list(zip(entries.row.tolist(), entries.col.tolist(), strict=True))
    usable = (np.isfinite(entries.data) & (entries.data != 0)).tolist()
    return set(pairs) - curved, {pair for pair, good in zip(pairs, usable, strict=True) if good} - moving


def _coefficient_dependencies(template: Template) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of an entry of the template's Jacobian and a local variable that the entry depends on."""
    entries, local = template.jacobian.jac_sparsity(1, 0, True).get_triplet()
    return np.array(entries, dtype=int), np.array(local, dtype=int)
