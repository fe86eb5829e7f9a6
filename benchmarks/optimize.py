"""Optimising and sweeping, each against cold solves of the same plant."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import flowsheet as fs
from benchmarks.harness import Figure, seconds

EXAMPLES = Path(__file__).parents[1] / "examples"


def run() -> Iterator[Figure]:
    for name, variable, values in (
        ("biphenyl", "flash.T", np.linspace(400, 500, 50)),
        ("recycle-plant", "column.reflux_ratio", np.linspace(9, 14, 20)),
    ):
        yield _sweep(name, variable, values)
    plant = fs.load(EXAMPLES / "recycle-plant" / "model.yaml")
    cold, best = seconds(lambda: fs.solve(plant), 3), seconds(lambda: fs.optimize(plant), 2)
    yield Figure("recycle-plant: optimize over a cold solve", best / cold, detail=f"{best:.2f} s and {cold:.2f} s")


def _sweep(name: str, variable: str, values: np.ndarray) -> Figure:
    plant = fs.load(EXAMPLES / name / "model.yaml")
    afresh = seconds(lambda: [fs.solve(plant, set={variable: value}) for value in values], 1)
    swept = seconds(lambda: fs.sweep(plant, {variable: values}), 3)
    detail = f"{1e3 * afresh / len(values):.0f} ms and {1e3 * swept / len(values):.1f} ms a point"
    return Figure(f"{name}: solving {len(values)} points afresh, over a sweep", afresh / swept, detail=detail)
