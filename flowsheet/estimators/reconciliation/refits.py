"""Fitting rows again, with readings dropped, corrected or weighed anew, and holding the result against theory.

Any fit of a row satisfies the model, so its chi-square under the new readings is a ceiling for the new minimum. In
particular, dropping a reading never raises the minimum. A search that ends above the ceiling has lost its way.
"""

from __future__ import annotations

import numpy as np

from flowsheet.core.meters import Meters
from flowsheet.estimators.reconciliation.fits import Fits, Fitter, Rows, is_no_worse


def refitted(fitter: Fitter, rows: Rows, earlier: Fits) -> Fits:
    """The fits of `rows`, none of them worse than its `earlier` point. A row fails if no such fit is found.

    The search starts afresh, since a dead meter may have dragged the earlier fit into another phase. Only if that
    fails, or ends above the ceiling, does it go on from the earlier point.
    """
    fits = rows.fitted(fitter)
    if not fitter.is_linear:
        ceilings = chi_square(fitter.meters, rows, earlier.reconciled)
        is_lost = earlier.converged & ~is_no_worse(fits.objective, ceilings)
        if is_lost.any():
            fits[is_lost] = fitter.fit_from(rows[is_lost], earlier[is_lost])
    return fits


def chi_square(meters: Meters, rows: Rows, values: np.ndarray) -> np.ndarray:
    """Of each row's readings against `values`. It is infinite where one that is read has no value."""
    present = ~np.isnan(rows.readings)
    errors = np.where(present, (rows.readings - values) / rows.sigmas, 0.0)
    for members, correlation in meters.correlated_groups:
        patterns, which = np.unique(present[:, members], axis=0, return_inverse=True)
        for number, is_read in enumerate(patterns):
            block = np.ix_(which.ravel() == number, members[is_read])
            root = np.linalg.cholesky(correlation[np.ix_(is_read, is_read)])
            errors[block] = np.linalg.solve(root, errors[block].T).T
    return np.nan_to_num((errors**2).sum(axis=1), nan=np.inf, posinf=np.inf)
