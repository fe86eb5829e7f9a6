"""Simulating against SciPy at the same tolerance, and whether the trackers' bands cover the truth."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

import flowsheet as fs
from benchmarks.harness import Figure, seconds, show


def _chain(count: int, steps: int) -> Figure:
    """Stirred tanks in series with a second-order reaction, whose feed steps at each of `steps` rows."""
    times = np.arange(steps + 1.0) * 5 / steps
    feed = 1 + np.random.default_rng(0).random(steps + 1)
    plant = fs.Flowsheet(
        parameters={"c0": 1},
        variables={f"c{i}": {"initial": 0} for i in range(1, count + 1)},
        equations=[f"der(c{i}) = {count}*(c{i - 1} - c{i}) - 50*c{i}^2" for i in range(1, count + 1)],
    )

    def ours() -> np.ndarray:
        result = fs.simulate(plant, {"time": times, "c0": feed})
        return np.array([result[name][-1] for name in result.states])

    def scipy(tolerance: float) -> np.ndarray:
        c = np.zeros(count)
        for start, end, c0 in zip(times, times[1:], feed, strict=False):

            def rates(_: float, c: np.ndarray, c0: float = c0) -> np.ndarray:
                return count * (np.append(c0, c[:-1]) - c) - 50 * c**2

            c = solve_ivp(rates, (start, end), c, "LSODA", rtol=tolerance, atol=1e-4 * tolerance, lband=1, uband=0).y[
                :, -1
            ]
        return c

    exact = scipy(1e-12)
    errors = [np.abs(found / exact - 1).max() for found in (ours(), scipy(1e-9))]
    own, peer = seconds(ours, 3), seconds(partial(scipy, 1e-9), 3)
    detail = f"{own:.3f} s against {peer:.3f} s; errors {errors[0]:.0e} and {errors[1]:.0e}"
    return Figure(
        f"simulate {count} tanks through {steps} steps: times faster than solve_ivp", peer / own, detail=detail
    )


def _coverage(method: str, runs: int = 300, rows: int = 12) -> Figure:
    """Synthetic runs of a second-order reaction, with its start and rate constant drawn from the prior."""
    plant = fs.Flowsheet(
        parameters={"k": 1},
        variables={"x": {"initial": 2}},
        equations=["der(x) = -k*x^2"],
        meters={"x": {"sigma": 0.02}},
        reconcile={"prior": {"x": 0.3, "k": 0.2}, "process_noise": {"x": 0.005, "k": 0.01}},
    )
    random, covered = np.random.default_rng(0), 0
    for _ in range(runs):
        times, truth = np.cumsum(random.uniform(0.05, 0.3, rows)), [random.normal([2, 1], [0.3, 0.2])]
        for span in np.diff(times):
            x, k = truth[-1]
            truth.append(random.normal([1 / (1 / x + k * span), k], [0.005, 0.01]))
        readings = random.normal(np.array(truth)[:, 0], 0.02)
        last = fs.reconcile(plant, {"time": times, "x": readings}, method=method).rows[-1]
        covered += sum(
            abs(last[name] - true) < 1.96 * last.sigmas[name] for name, true in zip("xk", truth[-1], strict=True)
        )
    return Figure(f"{method}: % of 95 % bands that hold the truth", 50 * covered / runs, detail=f"{2 * runs} estimates")


def run() -> Iterator[Figure]:
    yield _chain(5, 500)
    yield _chain(200, 50)
    yield _coverage("ekf")
    yield _coverage("mhe")


if __name__ == "__main__":
    show(run())
