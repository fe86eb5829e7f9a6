"""The test that each equation holds to the size of its own terms at the answer.

An iteration judges its residuals by the sizes that it started with. Where a variable ends up far below those, any small
value of it passes, so the answer is judged again by the sizes that it has.
"""

from __future__ import annotations

import numpy as np

from flowsheet.core.system import System
from flowsheet.solvers.algebraic.newton import TOLERANCE, Outcome, Problem, newton
from flowsheet.solvers.algebraic.square import SMALL, Linearization

_ACCURACY = 1e-11
_MOST_ROUNDS = 6
_SHRINK = 1e-6  # in each round, of the scale of a variable that heads for zero
_PROBE = 1e-3  # of a Newton step


def unresolved(system: System, values: np.ndarray, judged_by: Linearization) -> np.ndarray:
    """The variables of the equations that passed the iteration's test only because it took them to be larger."""
    sizes = np.abs(values) + SMALL * system.scales(values) * ~system.is_own
    nothing, square = np.zeros(0, dtype=int), judged_by.square
    if not (TOLERANCE * judged_by.resolutions > _ACCURACY * sizes).any():
        return nothing
    with np.errstate(all="ignore"):
        linear = Linearization(square, values, judged_by.scales)
        is_open = np.abs(linear.residual) > _ACCURACY * linear.term_sizes(sizes)
        if not is_open.any():
            return nothing
        # A residual that a step along it does not move at all is rounding, as in exp(x) = 1.
        nearby = values.copy()
        nearby[square.free] += _PROBE * linear.step(linear.residual)
        is_open &= square.graph.residual(nearby)[square.rows] != linear.residual
        positions = np.unique(square.graph.incidence[square.rows[is_open]].indices)
        # A multiple root at zero, as of q*abs(q) = 0, is only ever approached.
        at_zero = values.copy()
        at_zero[np.intersect1d(positions, square.free)] = 0.0
        is_open &= square.graph.residual(at_zero)[square.rows] != 0
    return np.unique(square.graph.incidence[square.rows[is_open]].indices)


def resolved(system: System, outcome: Outcome) -> Outcome:
    """A converged outcome, iterated further with smaller scales for as long as it has unresolved variables."""
    for _ in range(_MOST_ROUNDS):
        values, linear = outcome.values, outcome.linear
        if not outcome.converged or not len(positions := unresolved(system, values, linear)):
            break
        scales = np.where(system.is_own, linear.scales, system.scales(values))
        own = positions[system.is_own[positions]]
        scales[own] = np.where(values[own] == 0, _SHRINK * scales[own], np.abs(values[own]))
        outcome = newton(Problem(linear.square, system.lower, system.upper, scales), values)
    return outcome
