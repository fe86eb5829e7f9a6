"""Reading a synthetic year of minute data, and drawing it in a report."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Figure, seconds
from flowsheet.io.data import read_data
from flowsheet.io.tables import write_table
from flowsheet.report.html import render
from flowsheet.report.page import Page, Plot, Plots, Series

ROWS, METERS = 525_600, 25


def run() -> Iterator[Figure]:
    chance = np.random.default_rng(0)
    values = chance.normal(100, 5, (ROWS, METERS)).round(4)
    values[:, 1:-1][chance.random((ROWS, METERS - 2)) < 0.01] = np.nan
    times = pd.date_range("2026-01-01", periods=ROWS, freq="min", name="time")
    frame = pd.DataFrame(values, times, [f"FI-{i}" for i in range(METERS)])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "year.csv"
        write_table(frame, path)
        path.write_bytes(path.read_bytes().replace(b'"', b"").replace(b",,", b",Bad,"))
        wanted = dict.fromkeys(frame.columns)
        np.testing.assert_array_equal(read_data(path, wanted).values, values)
        ours = seconds(lambda: read_data(path, wanted), 3)
        peer = seconds(lambda: pd.read_csv(path, na_values=["Bad"], parse_dates=["time"]), 3)
    detail = f"{ours:.1f} s against {peer:.1f} s; pandas is told the status word and the time column"
    yield Figure("time to read a year of CSV, over pandas.read_csv", ours / peer, detail=detail)

    plots = [
        Plot(tag, "time", "t/h", [Series("measured", times, column, "points"), Series("reconciled", times, column)])
        for tag, column in frame.items()
    ]
    page = Page("A year", "", parts=[Plots("Meters", plots)])
    detail = f"written in {seconds(lambda: render(page), 1):.1f} s"
    yield Figure("MB of a report with 25 plots of that year", len(render(page).encode()) / 1e6, detail=detail)
