"""The biphenyl plant's 8 material balances, reconciled as one would write it by hand in other tools.

Each function builds its model once and returns `solve(readings, sigmas) -> chi-square`. A missing reading has an
infinite sigma. The readings are in the order of TAGS, and in the meters' units.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

Solve = Callable[[np.ndarray, np.ndarray], float]
TAGS = [
    *(tag for n in ("101", "102", "103", "104") for tag in (f"FI-{n}", *(f"AI-{n}{c}" for c in "ABCD"))),
    "TI-201",
    "PI-201",
]


def balances(v: Any, exp: Callable[[Any], Any]) -> list[Any]:
    """Four components round the reactor, with its rate laws, and four round the flash."""
    charge, effluent, product, vapor = ([v[5 * s] * v[5 * s + c] for c in range(1, 5)] for s in range(4))
    benzene, biphenyl, hydrogen, terphenyl = (v[21] * v[5 + c] for c in range(1, 5))
    speed = 35.76 * exp(-30190 / (1.987 * v[20]))
    coupling = 0.5 * speed * (3.235e6 * benzene**2 - 1.0205e7 * biphenyl * hydrogen)
    growth = speed * (3.7545e6 * benzene * biphenyl - 7.9544e6 * hydrogen * terphenyl)
    made = [-2 * coupling - growth, coupling - growth, coupling + growth, growth]
    reactor = [charge[c] + made[c] - effluent[c] for c in range(4)]
    return reactor + [effluent[c] - product[c] - vapor[c] for c in range(4)]


def casadi_ipopt() -> Solve:
    import casadi as ca

    v, readings, weights = (ca.SX.sym(name, len(TAGS)) for name in "vyw")
    problem = {
        "x": v,
        "p": ca.vertcat(readings, weights),
        "f": ca.sumsqr(weights * (v - readings)),
        "g": ca.vertcat(*balances(v, ca.exp)),
    }
    solver = ca.nlpsol("solver", "ipopt", problem, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})
    return lambda y, sigmas: float(solver(x0=y, p=np.concatenate([y, 1 / sigmas]), lbx=0, lbg=0, ubg=0)["f"])


def pyomo() -> Solve:
    import pyomo.environ as pyo
    import pyomo_pounce  # noqa: F401 (registers the solver)

    model, numbers = pyo.ConcreteModel(), range(len(TAGS))
    model.v = pyo.Var(numbers, bounds=(0, None))
    model.y, model.w = (pyo.Param(numbers, mutable=True, initialize=1.0) for _ in range(2))
    model.cost = pyo.Objective(expr=sum((model.w[i] * (model.v[i] - model.y[i])) ** 2 for i in numbers))
    model.balances = pyo.ConstraintList()
    for balance in balances(model.v, pyo.exp):
        model.balances.add(balance == 0)
    solver = pyo.SolverFactory("pounce")

    def solve(readings: np.ndarray, sigmas: np.ndarray) -> float:
        for i in numbers:
            model.v[i], model.y[i], model.w[i] = float(readings[i]), float(readings[i]), float(1 / sigmas[i])
        solver.solve(model)
        return float(pyo.value(model.cost))

    return solve


def gekko() -> Solve:
    from gekko import GEKKO

    model = GEKKO(remote=False)
    v = [model.Var(1, lb=0) for _ in TAGS]
    y, w = ([model.Param(1) for _ in TAGS] for _ in range(2))
    model.Equations([balance == 0 for balance in balances(v, model.exp)])
    for value, reading, weight in zip(v, y, w, strict=True):
        model.Minimize((weight * (value - reading)) ** 2)

    def solve(readings: np.ndarray, sigmas: np.ndarray) -> float:
        for i, reading in enumerate(readings.tolist()):
            v[i].value, y[i].value, w[i].value = reading, reading, 1 / sigmas[i]
        model.solve(disp=False)
        return float(model.options.OBJFCNVAL)

    return solve


def difflow() -> Solve:
    """Its traceable core under `jit`, which is far quicker than its `reconcile`."""
    import jax
    import jax.numpy as jnp
    from difflow.reconciliation.core import auto_scaling, solve_reconciliation

    def residual(v: Any, _: Any) -> Any:
        return jnp.stack(balances(v, jnp.exp))

    @jax.jit
    def chi_square(readings: Any, sigmas: Any) -> Any:
        scaling = auto_scaling(residual, readings, sigmas)
        values, _ = solve_reconciliation(residual, readings, sigmas, x0=readings, scaling=scaling)
        return (((values - readings) / sigmas) ** 2).sum()

    return lambda readings, sigmas: float(chi_square(readings, sigmas))


PEERS = {"Pyomo with POUNCE": pyomo, "GEKKO": gekko, "difflow": difflow}
