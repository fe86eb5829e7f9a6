"""Writes the synthetic readings in days.csv: the model at a known fouling, with seeded noise and gaps."""

from pathlib import Path

import numpy as np
import pandas as pd

import flowsheet as fs

here, random = Path(__file__).parent, np.random.default_rng(7)
days = np.sort(random.choice(np.arange(0, 120, 0.5), 140, replace=False))
days = days[(days < 62) | (days > 71)]  # the historian was down
truth = pd.DataFrame({"time": days, "fouling": 0.6 * (1 - np.exp(-days / 45))})
truth["product.mass_flow"] = 20 + 3 * np.sin(days / 6)
truth["water.mass_flow"] = 18 + 2 * np.sin(days / 11)
truth["product.T"] = 95 + random.normal(0, 2, len(days))
truth["water.T"] = 22 + 5 * np.sin(days / 40)
run = fs.simulate(fs.load(here / "model.yaml"), truth, set={"fouling": 0}, free="growth").table.loc[days]

flows = {"FI-1": "product.mass_flow", "FI-2": "water.mass_flow"}
temperatures = {"TI-1": "product.T", "TI-2": "cooled.T", "TI-3": "water.T", "TI-4": "return.T"}
readings = pd.DataFrame({tag: run[name] * random.normal(1, 0.015, len(days)) for tag, name in flows.items()})
for tag, name in temperatures.items():
    readings[tag] = (run[name] + random.normal(0, 0.3, len(days))).mask(
        (random.random(len(days)) < 0.06) & (tag in ("TI-2", "TI-4"))
    )
readings.rename_axis("time [day]").to_csv(here / "days.csv", float_format="%.2f", na_rep="Bad")
