"""A plot as the small JSON document that the page's script draws. Long series are thinned, keeping their extremes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from flowsheet.report.page import Plot, Series

_PAGE_POINTS = 100_000
_FEWEST_POINTS, _MOST_POINTS = 300, 6000  # in one series
_MOST_CATEGORIES = 2000


def points_allowed(plots: Sequence[Plot]) -> int:
    """How many points each series of a page may keep."""
    curves = sum(1 if series.band is None else 3 for plot in plots for series in plot.series)
    return int(np.clip(_PAGE_POINTS // max(curves, 1), _FEWEST_POINTS, _MOST_POINTS))


def plot_document(plot: Plot, most: int) -> dict[str, Any]:
    """Timestamps become seconds on the wall clock after `origin`, and labels their position in `categories`."""
    axes = [pd.Index(series.x) for series in plot.series]
    document: dict[str, Any] = {"xLabel": plot.x_label, "yLabel": plot.y_label, "log": plot.log_y}
    filled = [axis for axis in axes if len(axis)]
    if filled and all(axis.inferred_type in ("datetime64", "datetime") for axis in filled):
        clocks = (pd.DatetimeIndex(axis).tz_localize(None).to_numpy() for axis in axes)
        xs = [(clock - np.datetime64(0, "s")) / np.timedelta64(1, "s") for clock in clocks]
        document["origin"] = float(np.nan_to_num(next(x[0] for x in xs if len(x))))
        xs = [x - document["origin"] for x in xs]
    elif all(axis.inferred_type in ("integer", "floating", "mixed-integer-float") for axis in filled):
        xs = [axis.to_numpy(float) for axis in axes]
    else:
        categories = filled[0].append(filled[1:]).unique()
        xs = [categories.get_indexer(axis).astype(float) for axis in axes]
        stride = 1 + len(categories) // _MOST_CATEGORIES
        document |= {"categories": [str(label) for label in categories[::stride]], "stride": stride}
    document["series"] = [_series(series, x, most, plot.log_y) for series, x in zip(plot.series, xs, strict=True)]
    return document


def _series(series: Series, x: np.ndarray, most: int, log_y: bool) -> dict[str, Any]:
    curves = [np.broadcast_to(np.asarray(y, float), x.shape) for y in (series.y, *(series.band or ()))]
    curves = [np.where(np.isfinite(y) & ((y > 0) | (not log_y)), y, np.nan) for y in curves]
    is_scatter = series.style == "points" and np.count_nonzero(np.diff(x) < 0) > len(x) / 100
    kept = np.arange(len(x))
    if len(x) > most:
        kept = _one_in_each_cell(x, curves[0], most) if is_scatter else _extremes(curves, most)
    return {
        "name": series.name,
        "style": series.style,
        "ranges": len(x) > most and not is_scatter,
        "thinned": len(kept) < len(x),
        "x": _rounded(x[kept], 11),
        "y": _rounded(curves[0][kept], 6),
        "band": [_rounded(edge[kept], 6) for edge in curves[1:]],
    }


def _extremes(curves: list[np.ndarray], most: int) -> np.ndarray:
    """The ends, and in each of equal slices the rows where a curve is least and greatest. A gap stays a gap."""
    count = len(curves[0])
    width = -(-count // (most // (2 * min(len(curves), 2))))
    kept = [np.array([0, count - 1])]
    for curve, signs in zip(curves, ((1, -1), (1,), (-1,)), strict=False):
        slices = np.pad(curve, (0, -count % width), constant_values=np.nan).reshape(-1, width)
        starts = width * np.arange(len(slices))
        kept += [starts + np.where(np.isnan(slices), np.inf, sign * slices).argmin(axis=1) for sign in signs]
    return np.unique(np.concatenate(kept))


def _one_in_each_cell(x: np.ndarray, y: np.ndarray, most: int) -> np.ndarray:
    """One point for each cell of the finest grid that leaves at most `most`, so that every stray point shows."""
    rows = np.flatnonzero(np.isfinite(x + y))
    cells = 512
    while len(rows) > most:
        across, up = (np.floor((v[rows] - v[rows].min()) / (np.ptp(v[rows]) or 1) * cells) for v in (x, y))
        rows = rows[np.unique(across * (cells + 1) + up, return_index=True)[1]]
        cells //= 2
    return np.sort(rows)


def _rounded(values: np.ndarray, digits: int) -> list[float | int | None]:
    """Short numbers for JSON. A curve that moves little beside its level keeps the digits that show it move."""
    known = values[np.isfinite(values)]
    if known.size and np.ptp(known) > 0:
        digits = int(np.clip(4 + np.log10(np.abs(known).max() / np.ptp(known)), digits, 15))
    short = (float(f"{value:.{digits}g}") for value in values.tolist())
    return [int(v) if v.is_integer() and abs(v) < 1e15 else v if np.isfinite(v) else None for v in short]
