"""Re-solving a small System many times, by Newton's method on its torn variables alone.

On a small plant, the general solver spends its time in the interpreter and not in arithmetic.
"""

from __future__ import annotations

import casadi as ca
import numpy as np
from scipy.linalg import lapack

from flowsheet.core.calls import Call
from flowsheet.core.system import System
from flowsheet.solvers.algebraic.newton import TOLERANCE
from flowsheet.solvers.algebraic.reduction import Reduction
from flowsheet.solvers.algebraic.resolution import unresolved
from flowsheet.solvers.algebraic.square import SMALL
from flowsheet.solvers.algebraic.steady import Solution

_MOST_EQUATIONS = 400  # dense factors and the time to build grow faster than the plant
_PAYBACK = 50  # building takes about as long as this many general solves
_MOST_STEPS = 8


def is_worth_building(system: System, solves: int) -> bool:
    """Whether a System that has been solved this often should now get a Shortcut."""
    return solves == _PAYBACK and 0 < system.graph.count <= _MOST_EQUATIONS


class Shortcut:
    """Undamped Newton steps. An answer counts only if it passes the general solver's tests on all the equations."""

    def __init__(self, system: System, inputs: np.ndarray, outputs: np.ndarray) -> None:
        self.system, self.inputs, self.free = system, inputs, np.flatnonzero(~system.fixed)
        reduction = Reduction(system, self.free, inputs, self.free)
        self.torn = reduction.torn
        torn, given = arguments = reduction.residual.sx_in()
        residual, values = reduction.residual(torn, given), reduction.everything(torn, given)
        chosen = values[outputs.tolist(), 0]

        def call(*results: ca.SX) -> Call:
            return Call(ca.Function("shortcut", arguments, [ca.densify(r) for r in results], {"cse": True}))

        self._step = call(residual, ca.jacobian(residual, torn))
        partials = [ca.jacobian(of, by) for of in (residual, chosen) for by in arguments]
        self._finish = call(values[self.free.tolist()], *partials)

    @np.errstate(all="ignore")
    def solve(self, near: Solution) -> tuple[Solution, np.ndarray] | None:
        """The solution at the System's present inputs, and the outputs' Jacobian. None if it is not found."""
        system, size = self.system, len(self.torn)
        if not size:
            return None
        torn, given, floor = near.values[self.torn], system.values[self.inputs], SMALL * near.nearby.scales[self.torn]
        for _ in range(_MOST_STEPS):
            residual, slopes = self._step(torn, given)
            step, singular = lapack.dgesv(slopes.reshape(size, size).T, residual)[2:]
            torn = torn - step
            if not singular and (np.abs(step) <= 100 * TOLERANCE * (np.abs(torn) + floor)).all():
                break
        else:
            return None
        values = system.values.copy()
        computed, slopes, by_input, by_torn, direct = self._finish(torn, given)
        values[self.free] = np.clip(computed, system.lower[self.free], system.upper[self.free])
        error = near.nearby.error(system.graph.residual(values)[near.nearby.square.rows])
        tangents = lapack.dgesv(slopes.reshape(size, size).T, by_input.reshape(-1, size).T)[2]
        jacobian = direct.reshape(len(given), -1).T - by_torn.reshape(size, -1).T @ tangents
        if not error <= TOLERANCE or not np.isfinite(jacobian).all():
            return None
        if len(unresolved(system, values, near.nearby)) or system.repair(values.copy()):
            return None
        return Solution(system, values, near.nearby), jacobian
