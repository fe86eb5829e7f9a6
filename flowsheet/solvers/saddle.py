"""A sparse factorisation of [[H, Jᵀ], [J, 0]] that tolerates any rank, and gives single entries of its inverse.

H is positive definite on the measured variables and zero on the rest. The pivots come in three rounds: the measured
variables; each unmeasured variable with an equation that holds it, which is the projection of Crowe, Garcia Campos and
Hrymak (AIChE J. 29, 881, 1983); and the remaining equations, least connected first. A variable that finds no equation
is unobservable, and an equation whose pivot has cancelled depends on the others. Both are held at zero.

Entries of the inverse come from the recurrence of Takahashi, Fagan and Chen (1973), at about the cost of the factors.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

_CANCELLED = 1e-11
_DENSE_DEGREE = 30  # once every equation left has this many neighbours, LAPACK is quicker


class Saddle:
    def __init__(self, curvature: sparse.sparray, jacobian: sparse.sparray) -> None:
        self.count = count = curvature.shape[0]
        matrix = sparse.block_array([[curvature, jacobian.T], [jacobian, None]], format="csr")
        matrix.eliminate_zeros()
        starts, columns, entries = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
        self._rows = [
            dict(zip(columns[a:b], entries[a:b], strict=True)) for a, b in zip(starts, starts[1:], strict=False)
        ]
        self._diagonal = [row.pop(i, 0.0) for i, row in enumerate(self._rows)]
        self._peak = [0.0] * len(self._rows)  # the largest term that each diagonal entry has held
        self._multipliers: dict[int, dict[int, float]] = {}  # the columns of L, in the order of elimination
        self._inverse: dict[int, dict[int, float]] = {}  # the rows of D⁻¹
        self.unobservable_roots: list[int] = []
        self.dependent_equations: list[int] = []

        unmeasured = [i for i in range(count) if not self._diagonal[i]]
        for variable in [i for i in range(count) if self._diagonal[i]]:
            self._pivot(variable)
        for variable in self._least_connected(unmeasured):
            self._pivot_with_equation(variable)
        equations = [i for i in range(count, len(self._rows)) if i not in self._multipliers]
        for equation in self._least_connected(equations):
            if len(self._rows[equation]) > _DENSE_DEGREE:
                self._finish_densely([i for i in equations if i not in self._multipliers])
                break
            if -self._diagonal[equation] > _CANCELLED * self._peak[equation]:
                self._pivot(equation)
            else:
                self.dependent_equations.append(equation - count)
                self._hold(equation)

    def _least_connected(self, candidates: Iterable[int]) -> Iterator[int]:
        rows, waiting = self._rows, set(candidates)
        heap = [(len(rows[i]), i) for i in waiting]
        heapq.heapify(heap)
        while heap:
            degree, i = heapq.heappop(heap)
            if i in waiting and degree == len(rows[i]):
                waiting.remove(i)
                neighbours = list(rows[i])
                yield i
                for k in waiting.intersection(neighbours):
                    heapq.heappush(heap, (len(rows[k]), k))
            elif i in waiting:
                heapq.heappush(heap, (len(rows[i]), i))

    def _detach(self, i: int) -> dict[int, float]:
        row, self._rows[i] = self._rows[i], {}
        for k in row:
            self._rows[k].pop(i, None)
        return row

    def _hold(self, i: int) -> None:
        self._detach(i)
        self._multipliers[i], self._inverse[i] = {}, {}

    def _subtract(self, i: int, k: int, amount: float) -> None:
        """Subtract from the entries (i, k) and (k, i)."""
        if i == k:
            self._diagonal[i] -= amount
            self._peak[i] = max(self._peak[i], abs(amount))
        elif abs(entry := self._rows[i].get(k, 0.0) - amount) > _CANCELLED * abs(amount):
            self._rows[i][k] = self._rows[k][i] = entry
        else:
            self._rows[i].pop(k, None)
            self._rows[k].pop(i, None)

    def _pivot(self, i: int) -> None:
        row, pivot = list(self._detach(i).items()), self._diagonal[i]
        for number, (k, entry) in enumerate(row):
            for other, other_entry in row[number:]:
                self._subtract(k, other, entry * other_entry / pivot)
        self._multipliers[i], self._inverse[i] = {k: entry / pivot for k, entry in row}, {i: 1 / pivot}

    def _pivot_with_equation(self, variable: int) -> None:
        """Eliminate the block [[0, a], [a, d]], whose inverse is [[-d/a², 1/a], [1/a, 0]]."""
        if not self._rows[variable]:
            self.unobservable_roots.append(variable)
            self._hold(variable)
            return
        column = self._detach(variable)
        largest = max(map(abs, column.values()))
        equation = min((k for k in column if abs(column[k]) >= 0.1 * largest), key=lambda k: len(self._rows[k]))
        a, d, row = column.pop(equation), self._diagonal[equation], self._detach(equation)
        ratios = [(k, entry / a) for k, entry in column.items()]
        through = {k: entry / a for k, entry in row.items()}
        for number, (k, ratio) in enumerate(ratios):
            for other, entry in row.items():
                self._subtract(k, other, ratio * entry * (2 if other == k else 1))
            for other, other_ratio in ratios[number:]:
                self._subtract(k, other, -d * ratio * other_ratio)
            through[k] = through.get(k, 0.0) - d * ratio / a
        self._multipliers[variable], self._inverse[variable] = through, {variable: -d / a**2, equation: 1 / a}
        self._multipliers[equation], self._inverse[equation] = dict(ratios), {variable: 1 / a}

    def _finish_densely(self, equations: list[int]) -> None:
        number = {equation: i for i, equation in enumerate(equations)}
        block = np.diag([self._diagonal[i] for i in equations])
        for i in equations:
            block[number[i], [number[k] for k in self._rows[i]]] = list(self._rows[i].values())
        sizes = np.sqrt([self._peak[i] or 1.0 for i in equations])
        inverse = np.linalg.pinv(block / np.outer(sizes, sizes), _CANCELLED, hermitian=True) / np.outer(sizes, sizes)
        for i, row in zip(equations, inverse.tolist(), strict=True):
            self._multipliers[i], self._inverse[i] = {}, dict(zip(equations, row, strict=True))

    def solve(self, top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
        """The x of H x + Jᵀ λ = top, J x = bottom."""
        right = [*top.tolist(), *bottom.tolist()]
        for i, multipliers in self._multipliers.items():
            if value := right[i]:
                for k, multiplier in multipliers.items():
                    right[k] -= multiplier * value
        return self._back_substitute(
            [sum(e * right[k] for k, e in self._inverse[i].items()) for i in range(len(right))]
        )

    def unseen(self, weights: np.ndarray) -> np.ndarray:
        """A change of the variables that keeps J x = 0 and moves no measured one, with a weight for each root."""
        seeds = np.zeros(len(self._rows))
        seeds[self.unobservable_roots] = weights
        return self._back_substitute(seeds.tolist())

    def _back_substitute(self, x: list[float]) -> np.ndarray:
        for i, multipliers in reversed(self._multipliers.items()):
            for k, multiplier in multipliers.items():
                x[i] -= multiplier * x[k]
        return np.array(x[: self.count], dtype=float)

    def variances(self) -> np.ndarray:
        """The diagonal of the inverse over the variables: Z[i, k] = D⁻¹[i, k] - Σ L[j, i] Z[j, k], for i before k."""
        turn = {i: number for number, i in enumerate(self._multipliers)}
        known: dict[tuple[int, int], float] = {}
        stack = [(i, i) for i in self._multipliers if i < self.count]
        while stack:
            i, k = pair = stack[-1]
            total, depth, limit = self._inverse[i].get(k, 0.0), len(stack), turn[k]
            for j, multiplier in self._multipliers[i].items() if pair not in known else ():
                needed = (j, k) if turn[j] <= limit else (k, j)
                if (entry := known.get(needed)) is None:
                    stack.append(needed)
                else:
                    total -= multiplier * entry
            if len(stack) == depth:
                known.setdefault(stack.pop(), total)
        return np.array([known[i, i] for i in range(self.count)], dtype=float)
