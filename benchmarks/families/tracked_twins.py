"""Vessels are run by SciPy and metered, and tracked at sizes from 1e-12 to 1e12 with no guesses.

The extended Kalman filter must agree with a plain one on SciPy's integrator, at size 1. The moving horizon must agree
with itself at size 1. In most trials every state and the feed start at zero, so that only the readings, the priors
and the data's inputs say how large anything is.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import flowsheet as fs
from benchmarks.families import Finding, Outcome, judged
from benchmarks.families._scaling import evaluated, random_factors, rewritten_equations
from benchmarks.families.scaled_equations import network

FAMILY, QUICK, LONG = "a twin", 6, 500
ROWS, SPAN = 7, 0.4
SIGMA, FEED_PRIOR, FEED_NOISE = 0.02, 0.5, 0.05
ACCURACY = {"ekf": 0.01, "mhe": 0.05}  # in meters' sigmas. The moving horizon stops within 0.01 of a state's own.
NUDGE = 1e-20  # an imaginary step, which gives slopes with no cancellation

Step = Callable[[np.ndarray, float], np.ndarray]


def stepper(rates: dict[str, str]) -> Step:
    """The states and the feed one row later, under an added `supply`."""

    def step(w: np.ndarray, supply: float) -> np.ndarray:
        def slopes(_: float, x: np.ndarray) -> list[float]:
            values = {"feed": w[-1] + supply, **dict(zip(rates, x, strict=True))}
            return [evaluated(rate, values) for rate in rates.values()]

        return np.append(solve_ivp(slopes, (0, SPAN), w[:-1], "DOP853", rtol=1e-10, atol=1e-12).y[:, -1], w[-1])

    return step


def kalman(step: Step, start: np.ndarray, read: list[int], readings: np.ndarray, supplies: np.ndarray) -> np.ndarray:
    """The means and the sigmas of each row. Only the feed is uncertain at the start, and only it drifts."""
    identity, mean, found = np.eye(len(start)), start, []
    only_feed = np.outer(identity[-1], identity[-1])
    H, P = identity[read], FEED_PRIOR**2 * only_feed
    for k, reading in enumerate(readings):
        if k:
            nudged = np.column_stack([step(mean + 1j * NUDGE * e, supplies[k - 1]) for e in identity])
            A = nudged.imag / NUDGE
            mean, P = nudged[:, 0].real, A @ P @ A.T + FEED_NOISE**2 * only_feed
        gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + SIGMA**2 * np.eye(len(read)))
        mean, P = mean + gain @ (reading - H @ mean), P - gain @ H @ P
        found.append([mean, np.sqrt(np.abs(np.diag(P)))])
    return np.array(found)


def trial(seed: int) -> Finding:
    random, method = np.random.default_rng(seed), "mhe" if seed % 3 == 2 else "ekf"
    # An estimate may dip below zero, where this power has no value.
    rates = {name: rate.replace("^1.5", "^3") for name, rate in network(random).items()}
    if random.random() < 0.4:  # a chain of lags, whose equations hold at any size
        feeds = ["feed", *rates]
        rates = {name: f"{random.uniform(0.5, 3):.3f}*({feeds[k]} - {name})" for k, name in enumerate(rates)}
    names, step = [*rates, "feed"], stepper(rates)
    start = random.uniform(0.2, 1, len(names)) * (random.random() < 0.25)
    supplies = random.uniform(0.5, 1.5, ROWS) * (random.random() < 0.5)
    truth = [start + random.uniform(0.3, 1) * np.eye(len(names))[-1]]
    for supply in supplies[:-1]:
        truth.append(step(truth[-1], supply))
    read = sorted({0, int(random.integers(len(rates)))})
    readings = np.array(truth)[:, read] + SIGMA * random.standard_normal((ROWS, len(read)))
    equations = [f"der({name}) = {rate.replace('feed', '(feed + supply)')}" for name, rate in rates.items()]

    def tracked(factors: dict[str, float]) -> tuple[np.ndarray, fs.Result]:
        sizes = np.array([factors[name] for name in names])
        plant = fs.Flowsheet(
            parameters={"feed": start[-1] * sizes[-1], "supply": 0},
            variables={name: {"initial": x} for name, x in zip(rates, start * sizes, strict=False)},
            equations=rewritten_equations(random, equations, factors),
            meters={f"M{i}": {"of": names[i], "sigma": SIGMA * sizes[i]} for i in read},
            reconcile={"prior": {"feed": FEED_PRIOR * sizes[-1]}, "process_noise": {"feed": FEED_NOISE * sizes[-1]}},
        )
        data = pd.DataFrame(readings * sizes[read], columns=[f"M{i}" for i in read])
        data = data.assign(time=SPAN * np.arange(ROWS), supply=supplies * factors["supply"])
        result = fs.reconcile(plant, data, method=method)
        found = np.array([[part[name] for name in names] for part in (result.values, result.sigmas)])
        return found.transpose(2, 0, 1) / sizes, result

    found, result = tracked(random_factors(random, [*names, "supply"]))
    if not result.converged:
        return Finding(Outcome.FAILED, result.status)
    if method == "ekf":
        expected = kalman(step, start, read, readings, supplies)
    else:
        expected = tracked(dict.fromkeys([*names, "supply"], 1.0))[0]
    error = np.abs(found - expected).max() / SIGMA
    return judged("" if error < ACCURACY[method] else f"{method}: off by {error:.2g} sigmas", result.warnings)
