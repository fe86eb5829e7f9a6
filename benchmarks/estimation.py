"""Estimating: NIST's starts, three kinetic fits against SciPy and GEKKO, the cost of rows, and the intervals' coverage.

The published problems are read from ../shared, and are left out without it. So is GEKKO if it is not installed.
"""

from __future__ import annotations

import importlib.util
import json
import resource
import shlex
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import flowsheet as fs
from benchmarks.harness import Figure, seconds, show

CASES = Path(__file__).parents[2] / "shared" / "acceptance" / "dynamics"
ACCURACY = 1e-6  # enough in any parameter, relative to the larger of its value and its start


def _pinene(y: Any, k: Any) -> list[Any]:
    exchange = k[3] * y[2] - k[4] * y[4]
    return [-(k[0] + k[1]) * y[0], k[0] * y[0], k[1] * y[0] - k[2] * y[2] - exchange, k[2] * y[2], exchange]


def _gas_oil(y: Any, k: Any) -> list[Any]:
    return [-(k[0] + k[2]) * y[0] ** 2, k[0] * y[0] ** 2 - k[1] * y[1]]


def _methanol(y: Any, k: Any) -> list[Any]:
    share = k[0] * y[0] / ((k[1] + k[4]) * y[0] + y[1])
    return [
        share * y[1] - (2 * k[1] + k[2] + k[3]) * y[0],
        share * (k[1] * y[0] - y[1]) + k[2] * y[0],
        share * (y[1] + k[4] * y[0]) + k[3] * y[0],
    ]


KINETICS = {
    "alpha-pinene": (_pinene, [100.0, 0, 0, 0, 0], [1e-5] * 5),
    "gas-oil": (_gas_oil, [1.0, 0], [1.0] * 3),
    "methanol-to-hydrocarbons": (_methanol, [1.0, 0, 0], [1.0] * 5),
}


def _nist() -> Figure:
    digits = []
    for folder in sorted(CASES.glob("nist-*")):
        plant = fs.load(folder / "model.yaml")
        for check in json.loads((folder / "case.json").read_text())["checks"]:
            start = dict(word.split("=") for word in shlex.split(check["run"]) if "=" in word)
            fit = fs.estimate(plant, folder / "data.csv", set=start)
            errors = [abs(fit[name] / check["near"][f"parameters/{name}/value"][0] - 1) for name in fit.parameters]
            digits.append(-np.log10(max(*errors, 1e-11)))
    detail = f"of {len(digits)}; the worst has {min(digits):.1f} digits"
    return Figure("NIST starts right to 6 digits", sum(d >= 6 for d in digits), at_least=54, detail=detail)


def _by_scipy(name: str, data: pd.DataFrame, method: str, stop: float, tolerance: float) -> np.ndarray:
    (rates, initial, start), times, readings = KINETICS[name], data["time"].to_numpy(), data.to_numpy()[:, 1:]
    limits = {"rtol": tolerance, "atol": 1e-3 * tolerance}

    def residuals(scaled: np.ndarray) -> np.ndarray:
        k = scaled * start
        run = solve_ivp(lambda _, y: rates(y, k), (0, times[-1]), initial, method, times, **limits)
        return (run.y.T - readings).ravel()

    stops = dict.fromkeys(["ftol", "xtol", "gtol"], stop)
    return least_squares(residuals, np.ones(len(start)), bounds=(0, np.inf), **stops).x * start


def _by_gekko(name: str, data: pd.DataFrame, nodes: int) -> np.ndarray:
    from gekko import GEKKO

    (rates, initial, start), rows = KINETICS[name], data.set_index("time")
    rows = rows.reindex(np.union1d([0], rows.index))
    rows.iloc[0] = initial
    model = GEKKO(remote=False)
    model.time = rows.index.to_numpy() / rows.index[-1]
    scaled, y = [model.FV(1.0, lb=0) for _ in start], [model.CV(rows[column].to_numpy()) for column in rows]
    for factor in scaled:
        factor.STATUS = 1
    slopes = rates(y, [factor * value for factor, value in zip(scaled, start, strict=True)])
    for state, slope in zip(y, slopes, strict=True):
        model.Equation(state.dt() == slope * float(rows.index[-1]))
        state.FSTATUS = 1
    model.options.EV_TYPE = 2  # squared errors
    model.options.IMODE, model.options.NODES, model.options.OTOL, model.options.RTOL = 5, nodes, 1e-9, 1e-9
    try:
        model.solve(disp=False)
    finally:
        model.cleanup()
    return np.array([factor.value[-1] for factor in scaled]) * start


def _with_children(work: Callable[[], np.ndarray]) -> tuple[float, np.ndarray]:
    def clock() -> float:
        return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    start, answer = clock(), work()
    return clock() - start, answer


def _kinetics(name: str) -> Iterator[Figure]:
    """SciPy gets the loosest tolerances that match our accuracy, with its default integrator and with its quickest."""
    plant, data = fs.load(CASES / name / "model.yaml"), pd.read_csv(CASES / name / "data.csv")
    certified = json.loads((CASES / name / "case.json").read_text())["checks"][0]["near"]
    exact = np.array([value for path, (value, _) in certified.items() if path.endswith("value")])

    def error(found: Any) -> float:
        return float(np.max(np.abs(found - exact) / np.fmax(exact, KINETICS[name][2])))

    own_error, ours = error(list(fs.estimate(plant, data).settings.values())), seconds(lambda: fs.estimate(plant, data))
    times, limit = {}, max(own_error, ACCURACY)
    for method in ("RK45", "DOP853", "LSODA"):
        settings = ((stop, 10.0**-digits) for digits in range(5, 13) for stop in (1e-8, 1e-11))
        runs = (partial(_by_scipy, name, data, method, *setting) for setting in settings)
        if accurate := next((run for run in runs if error(run()) <= limit), None):
            times[method] = seconds(accurate, 3), accurate.args[-1]
    for method in dict.fromkeys(["RK45", min(times, key=times.__getitem__)]):
        theirs, tolerance = times[method]
        detail = f"{ours * 1e3:.0f} ms (error {own_error:.0e}) against {theirs * 1e3:.0f} ms at rtol {tolerance:g}"
        yield Figure(f"{name}: times faster than SciPy with {method}", theirs / ours, at_least=5, detail=detail)
    if importlib.util.find_spec("gekko"):
        for nodes in range(3, 7):
            theirs, found = _with_children(partial(_by_gekko, name, data, nodes))
            if error(found) <= limit:
                break
        detail = f"{theirs * 1e3:.0f} ms with {nodes} nodes (error {error(found):.0e})"
        yield Figure(f"{name}: times faster than GEKKO", theirs / ours, detail=detail)
    else:
        print(f"{name}: GEKKO is not installed, so it was not timed", file=sys.stderr)


def _reactor(inputs_measured: bool) -> fs.Flowsheet:
    """A stirred tank with a reaction of order 1.5, so that each row has an equation to iterate on."""
    return fs.Flowsheet(
        parameters={"k": 1, "E": 8, "c0": 1, "T": 350},
        variables={"c": {"guess": 0.5, "min": 0}},
        equations=["c0 - c = k*exp(-E*(350/T - 1))*c^1.5"],
        meters={"c": {"sigma": 0.01}} | ({"c0": {"sigma": 0.01}, "T": {"sigma": 0.5}} if inputs_measured else {}),
        estimate={"parameters": ["k", "E"]},
    )


def _reactor_rows(count: int, inputs_measured: bool, random: np.random.Generator) -> dict[str, np.ndarray]:
    """Synthetic readings at k = 2 and E = 12."""
    c, T = random.uniform(0.3, 0.7, count), random.uniform(320, 380, count)
    c0, noise = c + 2 * np.exp(-12 * (350 / T - 1)) * c**1.5, random.normal(size=(3, count))
    return {
        "c": c + 0.01 * noise[0],
        "c0": c0 + 0.01 * noise[1] * inputs_measured,
        "T": T + 0.5 * noise[2] * inputs_measured,
    }


def _rows(inputs_measured: bool) -> Figure:
    plant, random = _reactor(inputs_measured), np.random.default_rng(0)
    few, many = (
        seconds(partial(fs.estimate, plant, _reactor_rows(n, inputs_measured, random)), 3) for n in (1000, 10_000)
    )
    what = "10,000 steady rows over 1,000" + ", errors in variables" * inputs_measured
    return Figure(what, many / few, at_most=15, detail=f"{many:.2f} s against {few:.3f} s")


def _coverage(what: str, fit: Callable[[np.random.Generator], Any], truth: dict[str, float], trials: int) -> Figure:
    random, hits = np.random.default_rng(0), 0
    for _ in range(trials):
        parameters = fit(random).parameters
        hits += sum(parameters[name].ci95[0] <= value <= parameters[name].ci95[1] for name, value in truth.items())
    share = 100 * hits / (trials * len(truth))
    detail = f"{trials} fits of {len(truth)} parameters"
    limit = {"at_least": 93} if share < 95 else {"at_most": 97}
    return Figure(f"% of 95 % intervals that cover the truth: {what}", share, **limit, detail=detail)


def _coverages(trials: int = 400) -> Iterator[Figure]:
    for what, measured in (("steady rows", False), ("errors in variables", True)):
        plant = _reactor(measured)
        yield _coverage(
            what,
            lambda random, p=plant, m=measured: fs.estimate(p, _reactor_rows(15, m, random)),
            {"k": 2, "E": 12},
            trials,
        )
    series = fs.Flowsheet(
        parameters={"k1": 0.7, "k2": 0.7},
        variables={"a": {"initial": 1.2}, "b": {"initial": 0}},
        equations=["der(a) = -k1*a", "der(b) = k1*a - k2*b"],
        meters={"a": {}, "b": {}},
        estimate={"parameters": ["k1", "k2", "a.initial"]},
    )
    t = np.linspace(0.5, 5, 6)
    a, b = np.exp(-t), (np.exp(-0.4 * t) - np.exp(-t)) / 0.6
    yield _coverage(
        "a run with no stated sigmas and an unknown start",
        lambda random: fs.estimate(series, {"time": t, "a": random.normal(a, 0.02), "b": random.normal(b, 0.02)}),
        {"k1": 1, "k2": 0.4, "a.initial": 1},
        trials,
    )


def run() -> Iterator[Figure]:
    if CASES.is_dir():
        yield _nist()
        for name in KINETICS:
            yield from _kinetics(name)
    yield from map(_rows, (False, True))
    yield from _coverages()


if __name__ == "__main__":
    show(run())
