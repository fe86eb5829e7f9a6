"""NMPC's prediction, and what a run says of its limits, against SciPy's integration of the same equations."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.integrate import solve_ivp

import flowsheet as fs
from benchmarks.families import Finding, judged
from benchmarks.families._loops import HORIZON, Loop, random_loop, section

FAMILY, QUICK, LONG = "a twin", 8, 500
_PREDICTION_ERROR = 5e-3  # of the output's range in the run and its setpoint, over one sample
_PAST_A_LIMIT = 2e-3  # of the same
_SETTLED = 0.05


class Twin:
    """The loop's plant in NumPy and SciPy alone."""

    def __init__(self, loop: Loop) -> None:
        self._span, self.output = loop.sample_time, list(loop.rates).index("y")
        self._code = compile(f"[{', '.join(loop.rates.values())}]".replace("^", "**"), "rates", "eval")
        self._names = list(loop.rates)
        self._floor = 0.0 if "h" in loop.rates or "y^" in loop.rates["y"] else -np.inf  # a level is never negative

    def path(self, x: np.ndarray, u: float) -> np.ndarray:
        """The states at each of the solver's steps over one sample, a row for each."""

        def rates(_: float, x: np.ndarray) -> list[float]:
            values = dict(zip(self._names, np.maximum(x, self._floor), strict=True))
            return eval(self._code, {"exp": np.exp, "sqrt": np.sqrt, "cos": np.cos, "u": u}, values)

        method = "LSODA" if self._floor < 0 else "RK45"
        options = {"rtol": 1e-7, "atol": 1e-9} if self._floor < 0 else {"rtol": 1e-6, "atol": 1e-5}
        found = solve_ivp(rates, (0, self._span), x, method, max_step=self._span / 10, **options)
        return np.maximum(found.y.T, self._floor)


def trial(seed: int) -> Finding:
    loop = random_loop(np.random.default_rng(seed))
    plant = fs.Flowsheet(
        parameters={"u": loop.start},
        variables={name: {"initial": value} for name, value in loop.initial.items()},
        equations=[f"der({name}) = {rate}" for name, rate in loop.rates.items()],
        control=section(loop, {"type": "nmpc", "horizon": HORIZON + loop.delay, "bias_gain": 0}),
    )
    result = fs.control(plant)
    if not result.converged:
        raise fs.SolveError(result.status)
    run, twin = result["c"], Twin(loop)
    states = np.column_stack([run[name] for name in loop.rates])
    arrived = np.append(np.full(loop.delay, loop.start), run["u"])
    paths = [twin.path(x, u)[:, twin.output] for x, u in zip(states[:-1], arrived, strict=False)]
    size = max(np.ptp([*np.concatenate(paths), loop.setpoint]), 0.1)

    faults = []
    excess = np.concatenate(paths).max() - loop.limits.get("max", np.inf)
    said = run.passed_limits.get("y", {}).get("max", {}).get("excess", 0.0)
    if abs(max(excess, 0.0) - said) > _PAST_A_LIMIT * size:
        return judged(f"the limit is passed by {excess:.4g}, and the run says {said:.4g}")
    if (error := max(_prediction_errors(plant, twin, states, arrived, loop), default=0.0)) > _PREDICTION_ERROR * size:
        faults.append(f"a prediction is off by {error:.3g}")
    if loop.settles and abs(run["y"][-1] - loop.setpoint) > _SETTLED * size:
        faults.append(f"y ends at {run['y'][-1]:.4g}, not {loop.setpoint:.4g}")
    # That a limit is passed has been confirmed, and is no excuse for the rest.
    return judged("; ".join(faults), [warning for warning in result.warnings if "passes its max" not in warning])


def _prediction_errors(
    plant: fs.Flowsheet, twin: Twin, states: np.ndarray, arrived: np.ndarray, loop: Loop
) -> Iterator[float]:
    """Of a controller on its own, fed with the run's states: all along its first plan, and a sample into each."""
    controller = fs.controller(plant)
    law = controller._design.law
    order = [law._model.states.tolist().index(law._model.system.find(name)) for name in loop.rates]
    for k, x in enumerate(states[:-1]):
        if not controller.step(
            dict(zip(loop.rates, x, strict=True)) | ({"u": arrived[k - 1 + loop.delay]} if k else {})
        ).converged:
            continue
        plan, scales = law.memory.plan, law.scales
        inputs = np.append(arrived[k : k + loop.delay], plan.u[:, 0] * scales.u)
        for row in range(1 if k else len(plan.u)):
            exact = twin.path((plan.x[row] * scales.x)[order], inputs[row])[-1, twin.output]
            yield abs(plan.y[row, 0] * scales.y[0] - exact)
