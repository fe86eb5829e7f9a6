"""Writes readings.csv: a shift of synthetic hourly readings with the catalyst at 70 % of its activity."""

from pathlib import Path

import numpy as np
import pandas as pd

import flowsheet as fs

HERE = Path(__file__).parent
TRUTH = {
    "activity": 0.7,
    "feed.flow": 97,
    "heater.T": 142,
    "column.reflux_ratio": 11.5,
    "product.flow": 76,
    "split.fraction.returned": 0.86,
}
RELATIVE_SIGMAS = {
    "FI-100": ("feed.flow", 0.01),
    "FI-101": ("charge.flow", 0.02),
    "FI-201": ("product.flow", 0.01),
    "FI-202": ("purge.flow", 0.02),
    "FI-203": ("recycle.flow", 0.02),
    "QI-201": ("column.reboiler_duty", 0.02),
}
SIGMAS = {
    "TI-101": ("heater.T", 0.5),
    "TI-102": ("effluent.T", 0.5),
    "TI-201": ("column.T.10", 0.3),
    "TI-202": ("column.T.30", 0.3),
    "AI-101": ("effluent.x.isobutane", 0.004),
    "AI-201": ("product.x.butane", 0.002),
    "AI-202": ("purge.x.isobutane", 0.004),
}

if __name__ == "__main__":
    true, random = fs.solve(fs.load(HERE / "model.yaml"), set=TRUTH), np.random.default_rng(0)
    hours = pd.date_range("2025-03-03 06:00", periods=8, freq="h", name="time")
    meters = {tag: (name, share * true[name]) for tag, (name, share) in RELATIVE_SIGMAS.items()} | SIGMAS
    readings = {tag: random.normal(true[name], sigma, len(hours)) for tag, (name, sigma) in meters.items()}
    pd.DataFrame(readings, hours).to_csv(HERE / "readings.csv", float_format="%.5g")
