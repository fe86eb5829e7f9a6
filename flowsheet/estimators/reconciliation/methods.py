"""The methods that act on faulty meters. Each works on many rows at once, from their Screening."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from flowsheet.core.concerns import no_concerns
from flowsheet.estimators.reconciliation.fits import NONREDUNDANT, Fits, Fitter, RowArrays, Rows
from flowsheet.estimators.reconciliation.refits import refitted
from flowsheet.estimators.reconciliation.screening import Screening, has_suspect, screen
from flowsheet.solvers.minimizing.losses import LOSSES, Loss

_MOST_REWEIGHTINGS = 300
_LEAST_WEIGHT = 1e-8
_CORNERED = (
    "least squares ends on a bound or a phase boundary, far from some readings. Unless those are badly wrong, it is "
    "a false minimum, whose values and suspects mean nothing. Give design values or guesses near the readings"
)


@dataclass
class Estimate:
    """What a method gives: the fit, the rows as it altered them to get it, and the fit that its tests refer to."""

    fits: Fits
    used: Rows
    tested: Fits


def _least_squares(screening: Screening) -> Estimate:
    return Estimate(screening.first, screening.rows, screening.first)


def _eliminate(screening: Screening) -> Estimate:
    """Drop every meter of every suspect group, as keeping one of a group would be a guess."""
    suspects = screening.faults.ranks > 0
    used, fits = screening.rows.without(suspects), screening.cleaned
    again = (suspects != screening.dropped).any(axis=1)
    fits[again] = refitted(screening.fitter, used[again], fits[again])
    return Estimate(fits, used, fits)


def _compensate(screening: Screening) -> Estimate:
    """Serial compensation: take the worst meter's estimated bias off its reading, reconcile again, and repeat.

    Meters that cannot be told apart share the correction as least squares would, the least exact taking most.
    """
    active = np.arange(len(screening.rows.readings))
    used, fits = screening.rows[active], screening.first[active]
    for _ in range(used.readings.shape[1]):
        before = fits[active]
        if not (failing := has_suspect(before)).any():
            break
        active, before = active[failing], before[failing]
        statistics = before.statistics
        worst = statistics >= statistics.max(axis=1, keepdims=True) * (1 - 1e-6)
        biases = before.scores / np.where(worst, before.score_variances, np.inf)
        shares = worst * np.nan_to_num(before.score_variances * used.sigmas[active] ** 2)
        used.readings[active] -= biases * shares / shares.sum(axis=1, keepdims=True)
        fits[active] = refitted(screening.fitter, used[active], before)
    return Estimate(fits, used, screening.first)


def _robust(loss: Loss, screening: Screening) -> Estimate:
    """Minimise a loss by reweighted least squares.

    A loss that is not convex starts twice, from the fit without the suspects and from Huber's, and keeps the better.
    """
    rows = screening.rows
    best = _reweighted(screening, loss, screening.cleaned)
    if not loss.convex:
        other = _reweighted(screening, loss, _reweighted(screening, LOSSES["huber"], screening.first, 1e-2).fits)
        costs = [np.nansum(loss.cost((rows.readings - e.fits.reconciled) / rows.sigmas), axis=1) for e in (best, other)]
        better = other.fits.converged & (~best.fits.converged | (costs[1] < costs[0] - 1e-6))
        best.fits[better], best.used[better] = other.fits[better], other.used[better]
    return best


def _reweighted(screening: Screening, loss: Loss, start: Fits, tolerance: float = 1e-4) -> Estimate:
    """The weights come from a point ahead of the last fit, as plain reweighting crawls where the loss is nearly flat.

    That is Nesterov's momentum, dropped whenever it overshoots (O'Donoghue and Candès, 2015).
    """
    rows, everyone = screening.rows, np.arange(len(start.status))
    used, fits, active = rows[everyone], start[everyone], everyone[start.converged]
    ahead, runs = fits.reconciled[active], np.zeros(len(active))
    for _ in range(_MOST_REWEIGHTINGS):
        if not len(active):
            break
        before, sigmas = fits.reconciled[active], rows.sigmas[active]
        weights = loss.weight(np.nan_to_num((rows.readings[active] - ahead) / sigmas))
        used.sigmas[active] = sigmas / np.sqrt(np.maximum(weights, _LEAST_WEIGHT))
        fits[active] = after = refitted(screening.fitter, used[active], fits[active])
        step, travel = (after.reconciled - ahead) / sigmas, after.reconciled - before
        runs = np.where(np.nansum(weights * step * travel / sigmas, axis=1) > 0, runs + 1, 0)
        ahead = after.reconciled + np.nan_to_num(travel) * (np.maximum(runs - 1, 0) / (runs + 2))[:, None]
        going = (np.abs(step) > tolerance).any(axis=1)
        active, ahead, runs = active[going], ahead[going], runs[going]
    fits[active] = Fits.blank(len(active), rows.readings.shape[1], fits.values.shape[1])
    fits.status[active] = "the robust weights did not settle"
    return Estimate(fits, used, screening.first)


METHODS: dict[str, Callable[[Screening], Estimate]] = {
    "wls": _least_squares,
    "eliminate": _eliminate,
    "compensate": _compensate,
    **{name: partial(_robust, loss) for name, loss in LOSSES.items()},
}


@dataclass
class Outcomes(RowArrays):
    """All that is kept of each row, in SI. `values` and `sigmas` run over the watched variables, the rest over meters.

    `used_readings` and `used_sigmas` are what least squares must be given to reach the same values, and `starts` the
    point to search from, or None if a fresh search finds them.
    """

    status: np.ndarray
    objective: np.ndarray
    redundancy: np.ndarray
    values: np.ndarray
    sigmas: np.ndarray
    z: np.ndarray
    ranks: np.ndarray
    biases: np.ndarray
    bias_sigmas: np.ndarray
    used_readings: np.ndarray
    used_sigmas: np.ndarray
    concerns: np.ndarray
    starts: np.ndarray

    def __setstate__(self, state: dict[str, np.ndarray]) -> None:
        """The pickles of release 0.1.0 lack the last two fields."""
        count = len(state["status"])
        vars(self).update({"concerns": no_concerns(count), "starts": np.full(count, None)}, **state)


def _concerns(fits: Fits, first: Fits) -> np.ndarray:
    """The suspects come from the `first` fit, so a doubt of that one counts too."""
    concerns = fits.concerns.copy()
    for row in np.flatnonzero(fits.is_cornered | first.is_cornered).tolist():
        concerns[row] += (_CORNERED,)
    return concerns


def reconcile_rows(fitter: Fitter, method: str, rows: Rows) -> Outcomes:
    with np.errstate(all="ignore"):
        screening = screen(fitter, rows)
        estimate, faults, count = METHODS[method](screening), screening.faults, rows.readings.shape[1]
        fits, tested, bias_sigmas = estimate.fits, estimate.tested, np.sqrt(faults.bias_variances)
        spread = rows.sigmas**2 - tested.variances[:, :count]
        adjustments = np.nan_to_num(tested.scores * rows.sigmas)
        for members, correlation in fitter.meters.correlated_groups:
            adjustments[:, members] = adjustments[:, members] @ correlation
        is_tested = (spread > NONREDUNDANT * rows.sigmas**2) & ~np.isnan(rows.readings)
        z = np.abs(adjustments) * rows.sigmas / np.sqrt(np.where(is_tested, spread, np.nan))
        z = np.where(np.isnan(estimate.used.readings), np.abs(faults.biases) / bias_sigmas, z)
    return Outcomes(
        status=fits.status,
        objective=np.where(fits.converged, tested.objective, np.nan),
        redundancy=np.where(fits.converged, tested.redundancy, np.nan),
        values=fits.values,
        sigmas=np.sqrt(fits.variances),
        z=z,
        ranks=faults.ranks,
        biases=faults.biases.astype(np.float32),
        bias_sigmas=bias_sigmas.astype(np.float32),
        used_readings=estimate.used.readings,
        used_sigmas=estimate.used.sigmas,
        concerns=_concerns(fits, screening.first),
        starts=np.where(fits.is_resumed, fits.points, np.full(len(fits), None)),
    )
