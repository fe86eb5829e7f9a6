"""Writes the three synthetic runs: the model at known kinetics, with seeded noise and a few lost readings."""

from pathlib import Path

import numpy as np
import pandas as pd

import flowsheet as fs

TRUTH = {"k1": 0.04, "E1": 75, "k2": 0.08, "E2": 82}
SIGMAS = {"oxide": 0.03, "glycol": 0.03, "diglycol": 0.01}

here, random = Path(__file__).parent, np.random.default_rng(1)
plant = fs.load(here / "model.yaml")
for name, temperature, charge, minutes in [("cool", 45, 3, 240), ("warm", 60, 5, 120), ("hot", 75, 4, 36)]:
    conditions = {"reactor.T": temperature, "reactor.charge.oxide": charge}
    run = fs.simulate(plant, until=minutes, every=minutes / 12, set=TRUTH | conditions)
    table = pd.DataFrame(
        {"time [min]": run.time, "reactor.T [degC]": temperature, "reactor.charge.oxide [mol]": charge}
    )
    for tag, sigma in SIGMAS.items():
        readings = random.normal(run[f"reactor.c.{tag}"], sigma).round(3)
        table[tag] = np.where(random.random(len(table)) < 0.05, np.nan, readings)
    table[1:].to_csv(here / f"{name}.csv", index=False, float_format="%g")
