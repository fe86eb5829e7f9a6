"""One Gauss-Newton step of a row's reconciliation, with its statistics, as a single straight-line function."""

from __future__ import annotations

import casadi as ca
import numpy as np

from flowsheet.core.system import System
from flowsheet.solvers.algebraic.reduction import Reduction

_LONGEST_DAMPED_STEP = 0.3  # of an unknown's size
_CANCELLED = 1e-11  # a pivot over its diagonal entry
_FLAT = 1e-16  # a pivot, for an unknown of size 1
_UNSEEN = 1e-7


class Checks:
    """The columns of a step's `checks`."""

    LENGTH = 0  # of the step, squared and in sigmas
    EXCESS = 1  # the worst violation of a bound, as a share of the variable's size
    PIVOT = 2  # the smallest of the normal equations over its diagonal entry, or of the torn ones over its nominal
    OBJECTIVE = 3
    RANK = 4


class Kernel:
    """`system` is square with `independent` fixed, and `whitening` is the inverse Cholesky factor of the correlations.

    With x the torn variables, r(x, u) their equations and y(x, u) the meters, the step in x is c + T δu, where
    [c, T] = -r_x⁻¹ [r, r_u]. That leaves linear least squares in δu alone, solved by the normal equations.

    Both functions take (unknowns, damping, readings, 1/sigmas, inputs), where `unknowns` holds the variables at
    `positions`. Each entry of `margins` is how far the variable at that entry of `limited` lies inside one bound.
    `phase_variables` takes (unknowns, inputs), and gives what the phase tests read.
    """

    def __init__(
        self,
        system: System,
        nominal: np.ndarray,
        independent: np.ndarray,
        inputs: np.ndarray,
        watched: np.ndarray,
        whitening: np.ndarray,
    ) -> None:
        count, scales = len(system.meters), system.scales(nominal)
        bounded = _bounded(system, independent)
        given, tested = np.concatenate([independent, inputs]), system.hooks.phases.positions
        reduction = Reduction(system, np.flatnonzero(~system.fixed), given, np.concatenate([watched, bounded, tested]))
        self.positions = np.concatenate([reduction.torn, independent])
        self._system, self._scales, self._watched = system, scales, watched
        parts = {"x": reduction.torn, "u": independent, "p": inputs}
        x, u, p = (ca.SX.sym(name, len(part)) for name, part in parts.items())
        readings, weights, damping = ca.SX.sym("readings", count), ca.SX.sym("weights", count), ca.SX.sym("damping")
        unknowns = ca.vertcat(x, u)
        self._arguments = [unknowns, damping, readings, weights, p]
        residual, outputs = (f(x, ca.vertcat(u, p)) for f in (reduction.residual, reduction.outputs))
        y = outputs[: len(watched), 0]
        _, limited, phases = ca.vertsplit(outputs, np.cumsum([0, len(watched), len(bounded), len(tested)]).tolist())
        self.limited, self._margins = _margins(system, scales, bounded, limited)
        self.phase_variables = ca.Function("phases", [unknowns, p], [phases], {"cse": True})

        matrix = ca.horzcat(ca.jacobian(residual, unknowns), residual)

        def at_nominal(expressions: ca.SX) -> np.ndarray:
            return ca.Function("f", [x, u, p], [expressions])(*(nominal[part] for part in parts.values())).full()

        solved, pivots = _eliminate(matrix, at_nominal(matrix) * np.append(scales[self.positions], 0))
        solved = -solved
        # The pivots suit the nominal point. In another phase region one can vanish, and the step is then rounding.
        self._pivot_left = ca.mmin(ca.vertcat(1, ca.fabs(pivots / at_nominal(pivots))))
        self._tangents = ca.vertcat(solved[:, :-1], ca.SX.eye(len(independent)))
        self._correction = ca.vertcat(solved[:, -1], ca.SX(len(independent), 1))
        self._basis, shift = self._linearised(y)

        whiten = ca.sparsify(ca.DM(whitening))
        design = whiten @ (ca.diag(weights) @ self._basis[:count, :])
        errors = whiten @ (weights * (readings - y[:count] - shift[:count]))
        sizes = ca.fmax(ca.fabs(u), scales[independent])
        self._normal = normal = _NormalEquations(design, damping, sizes)
        self._pull = design.T @ errors
        self._step = normal.solve(self._pull)
        self._values, self._errors, self._explained = y + shift, errors, design @ self._step
        self._stride = ca.norm_inf(self._step / sizes)
        self._length = ca.dot(self._explained, errors) + ca.sumsqr(weights * shift[:count])
        self._length += 100 * ca.sumsqr(self._correction / scales[self.positions])
        self._variances = normal.variances(self._basis) + normal.blanks(self._basis, scales[watched])
        self._spare = ca.SX(0, 1)
        if correlated := correlated_meters(whitening).tolist():
            self._spare = (whitening**2).sum(axis=0)[correlated] - normal.variances(whiten[:, correlated].T @ design)

    def step(self) -> ca.Function:
        """-> (unknowns, checks, values, variances, spare), with the unknowns cut off at their bounds.

        `values` and `variances` run over the watched variables, with a variance of NaN for what this row's readings
        leave unobservable. `spare` runs over the correlated meters: σ² times the variance of the score.
        """
        (unknowns, damping), system, positions = self._arguments[:2], self._system, self.positions
        cut = ca.if_else(damping > 0, 1 / ca.fmax(1, self._stride / _LONGEST_DAMPED_STEP), 1)
        wanted = unknowns + cut * (self._tangents @ self._step + self._correction)
        following = ca.fmin(ca.fmax(wanted, system.lower[positions]), system.upper[positions])
        excess = ca.mmax(ca.vertcat(-self._margins, ca.fabs(wanted - following) / self._scales[positions]))
        # Only a short step can be taken as linear.
        return self._function(following, *self._statistics(excess, self._stride < 1e-3))

    def step_with_room(self) -> ca.Function:
        """-> the results of `step` with no regard to bounds, then `margins`, `travel` and `spread`, all linearised.

        A further move d raises chi-square by |d|², and changes [unknowns, values, margins] by `spread` d. The margin
        of an unobservable variable has a spread of NaN. `travel` is the step itself, as such a move.
        """
        normal, (slopes, shift) = self._normal, self._linearised(self._margins)
        unknowns = self._arguments[0] + self._tangents @ self._step + self._correction
        margins = self._margins + shift + slopes @ self._step
        blanks = ca.repmat(normal.blanks(slopes, 1.0).T, self._step.numel())
        spread = ca.horzcat(normal.spread(self._tangents), normal.spread(self._basis), normal.spread(slopes) + blanks)
        return self._function(unknowns, *self._statistics(0, 1), margins, normal.spread(self._pull.T), spread)

    def _linearised(self, expressions: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Their slopes in the independent variables, and their change as the torn equations are met."""
        slopes = ca.jacobian(expressions, self._arguments[0])
        return slopes @ self._tangents, slopes @ self._correction

    def _statistics(self, excess: ca.SX | float, taken: ca.SX | float) -> list[ca.SX]:
        """The checks, values, variances and spare, after the step if it is `taken`."""
        objective = ca.sumsqr(self._errors - taken * self._explained)
        pivot = ca.fmin(self._normal.least_pivot, self._pivot_left)
        checks = ca.vertcat(self._length, excess, pivot, objective, self._normal.rank)
        return [checks, self._values + taken * (self._basis @ self._step), self._variances, self._spare]

    def _function(self, *results: ca.SX) -> ca.Function:
        return ca.Function("step", self._arguments, [ca.densify(result) for result in results], {"cse": True})


class _NormalEquations:
    """N = AᵀA + damping / sizes² as L D Lᵀ, in symbols. What a pivot of zero leaves open is held still."""

    def __init__(self, design: ca.SX, damping: ca.SX, sizes: ca.SX) -> None:
        matrix = design.T @ design + ca.diag(damping / sizes**2)
        self._order = order = list(matrix.sparsity().amd())
        diagonal = ca.densify(ca.diag(matrix))[order]
        least = ca.fmax(_CANCELLED * diagonal, _FLAT / sizes[order] ** 2)
        self._lower, self._inverses = _factor(matrix[order, order], least)
        self.least_pivot = 1 / ca.mmax(ca.vertcat(1, self._inverses * diagonal))
        self.rank = ca.sum1(self._inverses > 0)
        irregular = np.random.default_rng(0).uniform(0.5, 1.5, len(order))
        self._unseen = self._back_substituted((self._inverses == 0) * sizes[order] * irregular)

    def solve(self, right: ca.SX) -> ca.SX:
        return self._back_substituted(self._inverses * ca.solve(self._lower, right[self._order]))

    def variances(self, slopes: ca.SX) -> ca.SX:
        """The diagonal of S N⁻¹ Sᵀ."""
        return (ca.solve(self._lower, slopes[:, self._order].T) ** 2).T @ self._inverses

    def spread(self, slopes: ca.SX) -> ca.SX:
        """R with RᵀR = S N⁻¹ Sᵀ."""
        return ca.diag(ca.sqrt(self._inverses)) @ ca.solve(self._lower, slopes[:, self._order].T)

    def blanks(self, slopes: ca.SX, sizes: np.ndarray | float) -> ca.SX:
        """NaN for each row of S that moves along a direction that no meter sees, and else 0."""
        return ca.if_else(ca.fabs(slopes @ self._unseen) > _UNSEEN * sizes, np.nan, 0)

    def _back_substituted(self, right: ca.SX) -> ca.SX:
        result = ca.SX.zeros(len(self._order))
        result[self._order] = ca.solve(self._lower.T, right)
        return result


def _factor(matrix: ca.SX, least: ca.SX) -> tuple[ca.SX, ca.SX]:
    """L and 1/D of L D Lᵀ. A pivot that is not above its `least` counts as zero, and so does its inverse."""
    size = matrix.size1()
    lower, inverses = ca.SX.eye(size), ca.SX.zeros(size)
    for k in range(size):
        counts = matrix[0, 0] > least[k]
        inverses[k] = counts / ca.fmax(matrix[0, 0], least[k])
        if k + 1 < size:
            lower[k + 1 :, k] = multipliers = matrix[1:, 0] * inverses[k]
            matrix = matrix[1:, 1:] - multipliers @ matrix[1:, 0].T
    return lower, inverses


def correlated_meters(whitening: np.ndarray) -> np.ndarray:
    coupled = whitening != 0
    return np.flatnonzero(coupled.sum(axis=0) + coupled.sum(axis=1) > 2)


def _bounded(system: System, independent: np.ndarray) -> np.ndarray:
    """The variables whose bounds a row could cross: amounts, and whatever the user bounded."""
    variables, moving = system.variables, ~system.fixed
    moving[independent] = True
    chosen = (system.lower != [info.lower for info in variables]) | (system.upper != [info.upper for info in variables])
    streams = set(system.layout.streams)
    for stream in streams:
        chosen[[variables.index[f"{stream}.flow"], *variables.vectors.get(f"{stream}.x", {}).values()]] = True
    chosen |= [info.owner not in streams and not info.hidden for info in variables]
    chosen[system.meters.positions] = True
    return np.flatnonzero(chosen & moving & (np.isfinite(system.lower) | np.isfinite(system.upper)))


def _margins(system: System, scales: np.ndarray, bounded: np.ndarray, values: ca.SX) -> tuple[np.ndarray, ca.SX]:
    """For each finite bound, its variable and the room left to it, as a share of that variable's size."""
    limits = np.concatenate([system.lower[bounded], -system.upper[bounded]])
    finite = np.flatnonzero(np.isfinite(limits))
    limited = np.tile(bounded, 2)[finite]
    return limited, (ca.vertcat(values, -values)[finite.tolist(), 0] - limits[finite]) / scales[limited]


def _eliminate(matrix: ca.SX, sample: np.ndarray) -> tuple[ca.SX, ca.SX]:
    """A⁻¹B of the matrix [A, B], and the pivots, by Gaussian elimination in symbols.

    The pivots are chosen once, on the numbers in `sample`: the sparsest among those of a safe size (Markowitz, 1957).
    """
    size = matrix.size1()
    rows: list[dict[int, ca.SX]] = [{} for _ in range(size)]
    for i, k, entry in zip(*matrix.sparsity().get_triplet(), matrix.nonzeros(), strict=True):
        rows[i][k] = entry
    sample = sample[:, :size] / np.abs(sample[:, :size]).max(axis=1, initial=1e-300, keepdims=True)
    waiting, done, pivots = set(range(size)), [], [ca.SX(0, 1)]
    while waiting:
        holders = {k: [i for i in waiting if k in rows[i]] for k in {k for i in waiting for k in rows[i] if k < size}}
        safe = [
            (i, k)
            for k, held in holders.items()
            for i in held
            if abs(sample[i, k]) >= 0.1 * np.abs(sample[held, k]).max()
        ]
        i, k = min(safe, key=lambda pair: ((len(rows[pair[0]]) - 1) * (len(holders[pair[1]]) - 1), pair))
        waiting.remove(i)
        pivots.append(rows[i].pop(k))
        inverse = 1 / pivots[-1]
        rows[i] = {column: entry * inverse for column, entry in rows[i].items()}
        for other in waiting.intersection(holders[k]):
            sample[other] -= sample[i] * sample[other, k] / sample[i, k]
            factor = rows[other].pop(k)
            for column, entry in rows[i].items():
                rows[other][column] = rows[other].get(column, 0) - factor * entry
        done.append((i, k))
    solution = ca.SX(size, matrix.size2() - size)
    for i, k in reversed(done):
        line = ca.SX(1, matrix.size2())
        for column, entry in rows[i].items():
            line[0, column] = entry
        solution[k, :] = line[0, size:] - line[0, :size] @ solution
    return solution, ca.vertcat(*pivots)
