"""Reconciling many rows of a small model quickly. A row that is in any doubt goes to the general solver."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from flowsheet.core.concerns import Envelope
from flowsheet.core.errors import SolveError
from flowsheet.core.results import CONVERGED
from flowsheet.core.system import System
from flowsheet.estimators.reconciliation.bounds import BoundedStep
from flowsheet.estimators.reconciliation.fits import NONREDUNDANT, Fits, Rows, is_no_worse
from flowsheet.estimators.reconciliation.general import GeneralFitter, RowFit, emptied
from flowsheet.estimators.reconciliation.kernel import Checks, Kernel, correlated_meters
from flowsheet.estimators.reconciliation.posterior import SparsePosterior, undetermined
from flowsheet.estimators.reconciliation.starts import Starts
from flowsheet.solvers.algebraic.square import Linearization, Square
from flowsheet.solvers.execution.row_map import RowMap

ROWS_TO_BUILD = 50  # fewer rows are done before the kernel is built
ROWS_TO_COMPILE = 150_000  # fewer rows are done by NumPy before a compiler is
_MOST_EQUATIONS = 1000
_MOST_METERS = 150
_MOST_STEPS = 12
_MOST_DAMPED_STEPS = 200
_SETTLED = 1e-7  # the squared length of the last step, in sigmas
_SETTLED_ON_A_PLATEAU = 1e-4
_FIRST_DAMPING = 100.0
_LEAST_DAMPING = 0.01  # the curvature at which a variable counts as undetermined
_WELL_CONDITIONED = 1e-7
_INSIDE = 1e-9  # the share of its size by which a variable may cross a bound


class BatchFitter:
    """Maps the kernel over rows until each has settled.

    `minimize_squares` takes one problem at a time, and with it a row of the biphenyl plant costs 1,000 times as much.
    Nearly all rows settle by plain steps. The few that do not would take most of the time in the general solver, so
    they get bounded or damped steps here, which are too slow to give to every row.
    """

    def __init__(
        self,
        general: GeneralFitter,
        kernel: Kernel,
        nominal: RowFit,
        free_count: int,
        whitening: np.ndarray,
        native: bool,
    ) -> None:
        self.general, self.whitening, self.free_count = general, whitening, free_count
        self.meters, self.kernel, self.step = general.meters, kernel, RowMap(kernel.step(), native)
        self.correlated, self.is_linear = correlated_meters(whitening), general.is_linear
        self.starts = Starts(nominal.values[kernel.positions])
        self.phase_variables = RowMap(kernel.phase_variables)
        self.audited = Envelope(free_count + len(general.problem.input_positions))
        self.unobservable, self.sizes = np.isnan(nominal.posterior.variances), nominal.posterior.sizes

    @cached_property
    def bounded_step(self) -> BoundedStep:
        return BoundedStep(self.kernel, self.unobservable)

    def fit(self, readings: np.ndarray, sigmas: np.ndarray, inputs: np.ndarray) -> Fits:
        problem, count, present = self.general.problem, readings.shape[1], ~np.isnan(readings)
        system, positions, unobservable = problem.system, problem.input_positions, self.unobservable[problem.watched]
        weights = np.where(present, 1 / sigmas, 0.0)
        readings_or_zero = np.where(present, readings, 0.0)
        usable = present[:, self.correlated].all(axis=1) & ~(present & unobservable[:count]).any(axis=1)
        usable &= ((inputs >= system.lower[positions]) & (inputs <= system.upper[positions])).all(axis=1)
        arguments = readings_or_zero, weights, inputs
        results = [np.full((len(readings), width), np.nan) for width in self.step.widths]
        unknowns, checks, values, variances, spare = results
        self._plain_steps(results, np.flatnonzero(usable), arguments)
        pressed = np.flatnonzero(checks[:, Checks.EXCESS] > _INSIDE)
        moves = self._bounded_steps(results, pressed, arguments)
        if not system.graph.is_linear:
            # A plain step can overshoot onto a plateau, where a variable only seems not to matter.
            again = usable & (checks[:, Checks.RANK] != self.free_count)
            checks[again], moves[again[pressed]] = np.nan, 0.0
            self._damped_steps(results, np.flatnonzero(again), arguments)

        scores, shares = (readings_or_zero - values[:, :count]) * weights, 1 - variances[:, :count] * weights**2
        block = self.whitening[np.ix_(self.correlated, self.correlated)]
        scores[:, self.correlated], shares[:, self.correlated] = scores[:, self.correlated] @ block.T @ block, spare
        weights = weights * (shares > NONREDUNDANT)
        values[pressed] = self._onto_bounds(values[pressed] + moves)
        unknown = (
            unobservable | np.isnan(variances) | undetermined(values, variances, problem.intensive[problem.watched])
        )
        values[unknown] = variances[unknown] = np.nan
        status, rank = np.full(len(readings), CONVERGED, dtype=object), checks[:, Checks.RANK]
        score_variances, objective = np.where(weights > 0, shares * weights**2, 0.0), checks[:, Checks.OBJECTIVE]
        redundancy = present.sum(axis=1) - rank
        fits = Fits.of(status, values, variances, scores * weights, score_variances, objective, redundancy)

        rows = Rows(readings, sigmas, inputs)
        sound = (checks[:, Checks.EXCESS] <= _INSIDE) & (checks[:, Checks.PIVOT] > _WELL_CONDITIONED)
        sound &= ~(present & unknown[:, :count]).any(axis=1)
        if not system.graph.is_linear:
            floors = system.lower[self.meters.positions]
            sound[pressed] &= ~emptied(readings[pressed], sigmas[pressed], values[pressed, :count], floors).any(axis=1)
        sound[sound] = self._true_phases(fits, np.flatnonzero(sound), unknowns, inputs)
        if not self.starts.has_learned:
            usual = sound & (rank == self.free_count) & (unknown == unobservable).all(axis=1)
            self.starts.learn(readings_or_zero[usual], arguments[1][usual], values[usual, :count], unknowns[usual])
        if not system.graph.is_linear:
            free = np.hstack([unknowns[:, -self.free_count :], inputs])
            for row in np.flatnonzero(sound)[self.audited.widen(free[sound])].tolist():
                sound[row] = self._audit(fits, row, rows)
        if not sound.all():
            fits[~sound] = rows[~sound].fitted(self.general)
        return fits

    def fit_from(self, rows: Rows, earlier: Fits) -> Fits:
        return self.general.fit_from(rows, earlier)

    def _plain_steps(self, results: list[np.ndarray], active: np.ndarray, arguments: Sequence[np.ndarray]) -> None:
        """Step the `active` rows, and put each into `results` once it settles, or if it keeps crossing a bound."""
        data = [array[active] for array in arguments]
        unknowns = self.starts.predicted(data[0], data[1])
        for number in range(1, _MOST_STEPS + 1):
            if not len(active):
                break
            unknowns, checks, *_ = found = self.step([unknowns, np.zeros(len(active)), *data])
            length, excess = checks[:, Checks.LENGTH], checks[:, Checks.EXCESS]
            ended = (length <= _SETTLED) | ((excess > _INSIDE) & (number == _MOST_STEPS))
            if not (going := ~ended & (length > _SETTLED)).all():
                for result, array in zip(results, found, strict=True):
                    result[active[ended]] = array[ended]
                active, unknowns, *data = (array[going] for array in (active, unknowns, *data))

    def _bounded_steps(
        self, results: list[np.ndarray], rows: np.ndarray, arguments: Sequence[np.ndarray]
    ) -> np.ndarray:
        """Go on from `results` within the bounds. Gives what they add to the values, which the tests must not see."""
        moves, going = np.zeros((len(rows), results[2].shape[1])), np.arange(len(rows))
        for _ in range(_MOST_STEPS):
            if not len(active := rows[going]):
                break
            data = (array[active] for array in arguments)
            *found, moves[going] = self.bounded_step([results[0][active], np.zeros(len(active)), *data])
            for result, array in zip(results, found, strict=True):
                result[active] = array
            going = going[found[1][:, Checks.LENGTH] > _SETTLED]
        results[1][rows[~(results[1][rows, Checks.LENGTH] <= _SETTLED)]] = np.nan
        return moves

    def _onto_bounds(self, values: np.ndarray) -> np.ndarray:
        system, watched = self.general.problem.system, self.general.problem.watched
        bounds = [system.lower[watched], system.upper[watched]]
        return np.select([np.abs(values - bound) <= _INSIDE * self.sizes[watched] for bound in bounds], bounds, values)

    def _damped_steps(self, results: list[np.ndarray], active: np.ndarray, arguments: Sequence[np.ndarray]) -> None:
        """The same after Levenberg and Marquardt, for rows where a gap leaves a variable barely determined.

        A step that raises chi-square is taken back. Damping grows after that, and after a step that turns round.
        """
        data, count = [array[active] for array in arguments], self.free_count
        unknowns = kept = self.starts.nearest(data[0], data[1])[0]
        damping, lowest = np.full(len(active), _FIRST_DAMPING), np.full(len(active), np.inf)
        last_step = np.zeros((len(active), count))
        for _ in range(_MOST_DAMPED_STEPS):
            if not len(active):
                break
            found = self.step([unknowns, damping, *data])
            length, objective = found[1][:, Checks.LENGTH], found[1][:, Checks.OBJECTIVE]
            better = objective <= lowest + 1  # with some slack, as the torn equations are not yet met
            enough = np.where(damping == _LEAST_DAMPING, _SETTLED_ON_A_PLATEAU, _SETTLED / np.fmax(damping / 1e4, 1))
            settled = better & (length <= enough)
            if settled.any():  # the statistics must be those of the undamped equations
                finished = [array[settled] for array in found]
                plain = self.step([finished[0], np.zeros(settled.sum()), *(array[settled] for array in data)])
                undamped = [Checks.PIVOT, Checks.RANK]
                finished[1][:, undamped], finished[3:] = plain[1][:, undamped], plain[3:]
                for result, array in zip(results, finished, strict=True):
                    result[active[settled]] = array
            step = better[:, None] * (found[0] - unknowns)[:, -count:] / np.fmax(np.abs(unknowns[:, -count:]), 1e-300)
            growth = np.where(better, np.where((step * last_step).sum(axis=1) < 0, 4, 0.4), 25)
            kept, lowest = np.where(better[:, None], unknowns, kept), np.where(better, objective, lowest + 1)
            unknowns, damping = np.where(better[:, None], found[0], kept), np.fmax(damping * growth, _LEAST_DAMPING)
            state = active, unknowns, kept, damping, lowest, step, *data
            active, unknowns, kept, damping, lowest, last_step, *data = (array[~settled] for array in state)

    def _audit(self, fits: Fits, row: int, rows: Rows) -> bool:
        """Whether the general solver fits no better. Only it has all the variables that the units' warnings need."""
        try:
            fit = self.general.fit_row(rows.readings[row], rows.sigmas[row], rows.inputs[row])
        except SolveError:
            return True
        fits.concerns[row] = tuple(self.general.problem.system.concerns(fit.values))
        return bool(is_no_worse(fits.objective[row], fit.objective))

    def _true_phases(self, fits: Fits, rows: np.ndarray, unknowns: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """A mask of those `rows` that pass the phase tests, which the kernel lacks. Their warnings go into `fits`."""
        phases = self.general.problem.system.hooks.phases
        if not len(phases.positions):
            return np.ones(len(rows), dtype=bool)
        (table,) = self.phase_variables([unknowns[rows], inputs[rows]])
        is_true = ~phases.false_rows(table)
        fits.concerns[rows[is_true]] = phases.second_liquids(table[is_true])
        return is_true


def batch_fitter(general: GeneralFitter, typical: Rows, row_count: int) -> BatchFitter | None:
    """A BatchFitter about the `typical` row, or None if the model is too large for one or the rows too few."""
    problem, meters = general.problem, general.problem.system.meters
    if (
        row_count < ROWS_TO_BUILD
        or general.solver
        or problem.system.graph.count > _MOST_EQUATIONS
        or len(meters) > _MOST_METERS
    ):
        return None
    try:
        nominal = general.fit_row(typical.readings[0], typical.sigmas[0], typical.inputs[0])
    except SolveError:
        return None
    for independent, unseen in _independent_variables(problem.system, nominal, problem.independent):
        square = problem.system.copy()
        square.values = nominal.values.copy()
        square.fix(np.concatenate([independent, unseen]))
        equations = Linearization(Square.of(square), nominal.values, square.scales(nominal.values))
        if len(independent) and not equations.is_singular:
            break
    else:
        return None
    whitening = np.eye(len(meters))
    for members, correlation in meters.correlated_groups:
        whitening[np.ix_(members, members)] = np.tril(np.linalg.inv(np.linalg.cholesky(correlation)))
    kernel = Kernel(square, nominal.values, independent, problem.input_positions, problem.watched, whitening)
    return BatchFitter(general, kernel, nominal, len(independent), whitening, row_count >= ROWS_TO_COMPILE)


def _independent_variables(
    system: System, nominal: RowFit, preferred: np.ndarray | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Choices of observable variables to determine all the others, and the unobservable ones to hold for that."""
    posterior, weights = nominal.posterior, nominal.posterior.weights
    if preferred is not None and not np.isnan(posterior.variances).any():
        yield preferred, np.zeros(0, dtype=int)
    everything = Square.of(system)
    posterior = SparsePosterior(Linearization(everything, nominal.values, system.scales(nominal.values)), weights)
    covariance = np.array([posterior.covariances(position)[weights.positions] for position in weights.positions])
    projection = weights.whiten(weights.whiten(covariance).T)
    order = qr(covariance / np.outer(weights.sigmas, weights.sigmas), mode="r", pivoting=True)[1]
    yield weights.positions[order[: round(np.trace(projection))]], everything.free[posterior.saddle.unobservable_roots]
