"""Writes week.csv: synthetic readings every ten minutes, in which FI-103 drifts high from the fourth day."""

from pathlib import Path

import numpy as np
import pandas as pd

import flowsheet as fs

HERE = Path(__file__).parent
# The middle and the half-width of each input's range in the study's grid.
RANGES = {
    "feed.flow": (100, 20),
    "reactor.P": (12, 2),
    "reactor.T": (1023, 20),
    "flash.P": (5, 1),
    "flash.T": (460, 10),
    "split.fraction.recycle": (0.6, 0.1),
}
STREAMS = {"101": "charge", "102": "effluent", "103": "product", "104": "vapor"}
COMPONENTS = {"A": "benzene", "B": "biphenyl", "C": "hydrogen", "D": "m-terphenyl"}
METERS = {  # tag -> what it measures, and its relative sigma
    "FI-100": ("feed.flow", 0.05),
    **{f"FI-{n}": (f"{stream}.flow", 0.05) for n, stream in STREAMS.items()},
    **{f"AI-{n}{c}": (f"{s}.x.{name}", 0.015) for n, s in STREAMS.items() for c, name in COMPONENTS.items()},
    "TI-201": ("reactor.T", 0.01),
    "PI-201": ("reactor.P", 0.03),
    "TI-301": ("flash.T", 0.01),
    "PI-301": ("flash.P", 0.03),
}


def true_values(inputs: np.ndarray) -> pd.DataFrame:
    """What exact meters would read, for each row of inputs."""
    model = fs.function(fs.load(HERE / "model.yaml"), list(RANGES), [of for of, _ in METERS.values()])
    return pd.DataFrame([model(row) for row in inputs], columns=list(METERS))


def with_noise(truth: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    return truth * (1 + random.standard_normal(truth.shape) * [share for _, share in METERS.values()])


if __name__ == "__main__":
    random = np.random.default_rng(1)
    days = np.arange(7 * 144) / 144
    middle, width = np.array(list(RANGES.values())).T
    waves = np.sin(2 * np.pi * (days[:, None] / random.uniform(4, 12, 6) + random.random(6)))
    week = with_noise(true_values(middle + 0.35 * width * waves), random)
    week["FI-103"] *= 1 + 0.4 * np.clip((days - 3) / 4, 0, 1)
    week = week.map("{:.4g}".format).mask(random.random(week.shape) < 0.003, "Bad")
    week.index = pd.date_range("2026-03-02", periods=len(days), freq="10min", name="time")
    week.to_csv(HERE / "week.csv", date_format="%Y-%m-%d %H:%M")
