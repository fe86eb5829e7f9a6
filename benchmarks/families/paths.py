"""Each job's way to a state, against a fresh `solve` of that state alone.

The plant is a cooler on a dense gas near its highest two-phase pressure, where false roots abound, or on a liquid that
may split in two, where the warning is what must agree. The points come in any order.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import flowsheet as fs
from benchmarks.families import Finding, judged

FAMILY, QUICK, LONG = "another path", 16, 640
# Components, their shares, and the ranges of pressure in bar and of temperature in K that hold the critical region.
GASES = [
    (["methane", "ethane", "propane", "butane"], [66, 16, 13, 5], (75, 105), (235, 325)),
    (["carbon dioxide", "nitrogen"], [85, 15], (70, 95), (250, 305)),
    (["methane", "propane"], [70, 30], (75, 102), (240, 305)),
    (["methane", "ethane", "heptane"], [88, 9, 3], (100, 190), (215, 370)),
    (["ethane", "pentane"], [70, 30], (45, 66), (335, 410)),
]
LIQUIDS = (["1-butanol", "water"], [8, 92], (6, 8), (300, 410))
SECOND_LIQUID = "second liquid"
ACCURACY = 2e-4  # of a vapor fraction
COMPARED = 8

States = tuple[np.ndarray, np.ndarray, list[str]]
"""The temperatures that a job reports, the vapor fractions there, and its warnings."""


def cooler(random: np.random.Generator) -> tuple[fs.Flowsheet, np.ndarray]:
    is_liquid = random.random() < 0.15
    names, shares, pressures, (coldest, hottest) = LIQUIDS if is_liquid else GASES[random.integers(len(GASES))]
    x = np.array(shares) * random.uniform(0.3 if is_liquid else 0.85, 1.15, len(names))
    feed = {"flow": 100, "T": hottest + 20, "P": random.uniform(*pressures), "x": dict(zip(names, x / x.sum()))}  # noqa: B905
    plant = fs.Flowsheet(
        components=names,
        thermo="nrtl" if is_liquid else random.choice(["srk", "peng-robinson"]),
        default_units={"temperature": "K", "pressure": "bar", "flow": "kmol/h", "time": "s"},
        streams={"feed": feed},
        units={"E": {"type": "heater", "in": "feed", "out": "cool", "T": random.uniform(coldest, hottest)}},
    )
    return plant, np.linspace(*random.permutation([coldest, hottest]), 70)


def by_sweep(plant: fs.Flowsheet, path: np.ndarray, random: np.random.Generator) -> States:
    points = path[:: random.integers(1, 12)]
    result = fs.sweep(plant, {"E.T": random.permutation(points) if random.random() < 0.5 else points})
    return result["cool.T"], result["cool.vapor_fraction"], result.warnings


def by_sample(plant: fs.Flowsheet, path: np.ndarray, random: np.random.Generator) -> States:
    result = fs.sample(plant, {"E.T": [path.min(), path.max()]}, "cool.vapor_fraction", points=30)
    return result["E.T"], result["cool.vapor_fraction"], result.warnings


def by_function(plant: fs.Flowsheet, path: np.ndarray, random: np.random.Generator) -> States:
    f, points = fs.function(plant, "E.T", "cool.vapor_fraction"), np.concatenate([path, random.permutation(path)[:20]])
    with warnings.catch_warnings(action="ignore"):
        return points, np.array([f([T]) for T in points]), f.warnings


def by_optimize(plant: fs.Flowsheet, path: np.ndarray, random: np.random.Generator) -> States:
    goal = f"((E.T - {random.choice(path)} K)/(10 K))^2 + 0.1*cool.vapor_fraction"
    vary = {"E.T": {"min": path.min(), "max": path.max()}}
    result = fs.optimize(plant.updated(optimize={"minimize": goal, "vary": vary}))
    notes = [warning for warning in result.warnings if "kink" not in warning]
    return np.array([result["E.T"]]), np.array([result["cool.vapor_fraction"]]), notes


def by_reconcile(plant: fs.Flowsheet, path: np.ndarray, random: np.random.Generator) -> States:
    meters = {tag: {"of": "cool.T", "sigma": 0.5} for tag in ("A", "B")}
    points = path if random.random() < 0.7 else path[::4]  # enough rows for the batch kernel, or too few
    result = fs.reconcile(plant.updated(meters=meters), pd.DataFrame({"A": points + 0.2, "B": points - 0.2}))
    return result["cool.T"], result["cool.vapor_fraction"], result.warnings


def by_estimate(plant: fs.Flowsheet, path: np.ndarray, random: np.random.Generator) -> States:
    """The readings are true vapor fractions less 0.1, so the fit gives that offset only if every row is true."""
    points = path[::5]
    true = np.array([fs.solve(plant, set={"E.T": T})["cool.vapor_fraction"] for T in points])
    meters = {"V": {"of": "cool.vapor_fraction - offset", "sigma": 0.01}}
    plant = plant.updated(parameters={"offset": 0.0}, meters=meters, estimate={"parameters": ["offset"]})
    fit = fs.estimate(plant, pd.DataFrame({"E.T": points, "V": true - 0.1}))
    return points, true + np.sqrt(fit.objective) * 0.01 + abs(fit["offset"] - 0.1), fit.warnings


def by_simulate(plant: fs.Flowsheet, path: np.ndarray, random: np.random.Generator) -> States:
    """In half of the runs a state depends on the vapor fraction, so the integrator itself must follow it."""
    driver = random.choice(["cool.vapor_fraction", "1"])
    events = [{"at": 0, "over": 20, "set": {"E.T": path[-1]}}]
    lag = {"variables": {"shown": {"initial": 0}}, "equations": [f"1 s*der(shown) = {driver} - shown"]}
    run = fs.simulate(plant.updated(**lag, simulate={"until": 20, "every": 1, "events": events}), set={"E.T": path[0]})
    return run["cool.T"], run["cool.vapor_fraction"], run.warnings


def by_tracking(plant: fs.Flowsheet, path: np.ndarray, random: np.random.Generator) -> States:
    tuning = {"prior": {"E.T": 5}, "process_noise": {"E.T": 5}}
    plant = plant.updated(meters={"A": {"of": "cool.T", "sigma": 0.5}}, reconcile=tuning)
    data = pd.DataFrame({"time": np.arange(len(path[::3])), "A": path[::3]})
    result = fs.reconcile(plant, data, method="ekf", set={"E.T": path[0]})
    return result["cool.T"], result["cool.vapor_fraction"], result.warnings


JOBS: list[Callable[[fs.Flowsheet, np.ndarray, np.random.Generator], States]] = [
    *(by_sweep, by_sample, by_function, by_optimize, by_reconcile, by_estimate, by_simulate, by_tracking)
]


def trial(seed: int) -> Finding:
    random, job = np.random.default_rng(seed), JOBS[seed % len(JOBS)]
    plant, path = cooler(random)
    temperatures, fractions, notes = job(plant, path, random)
    faults, expected_notes = [], []
    # Each change of regime is compared, and some other points.
    regimes = np.select([fractions < 1e-9, fractions > 1 - 1e-9], [0, 2], 1)
    changes = np.flatnonzero(np.diff(regimes))[: COMPARED // 2]
    for k in {*changes, *(changes + 1), *random.integers(len(fractions), size=COMPARED)}:
        fresh = fs.solve(plant, set={"E.T": temperatures[k]})
        expected_notes += fresh.warnings
        if not abs(fractions[k] - fresh["cool.vapor_fraction"]) < ACCURACY:
            faults.append(f"{fractions[k]:.5f} for {fresh['cool.vapor_fraction']:.5f} at {temperatures[k]:.2f} K")
    if any(SECOND_LIQUID in note for note in expected_notes) and not any(SECOND_LIQUID in note for note in notes):
        faults.append("no warning of a second liquid")
    # What `solve` warns of too is part of the answer, and excuses nothing.
    return judged(f"{job.__name__}: {', '.join(faults)}" if faults else "", [] if expected_notes else notes)
