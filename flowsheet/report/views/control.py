"""Closed-loop runs: one table that compares the controllers, and their outputs and moves overlaid."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from flowsheet.controllers.control import ClosedLoop
from flowsheet.report.page import Page, Plot, Plots, Series, Table, Tone, view

_SCORES = {
    "iae": "IAE",
    "ise": "ISE",
    "itae": "ITAE",
    "itse": "ITSE",
    "peak": "largest error",
    "overshoot": "overshoot",
    "settling_time": "settling time",
}


@view.register
def _(result: ClosedLoop) -> Page:
    runs, tone = result.controllers, _tone(result)
    costs = {name: run.cost for name, run in runs.items() if math.isfinite(run.cost)}
    verdict = "No run reached its end."
    if costs:
        best = min(costs, key=costs.__getitem__)
        verdict = f"{best} has {'the lowest cost,' if len(runs) > 1 else 'a cost of'} {costs[best]:.6g}."
    findings = [
        *(f"Under {name}, {run.status}." for name, run in runs.items() if name not in costs),
        *(f"{name} fell back on its last plan in {run.failures} steps." for name, run in runs.items() if run.failures),
    ]
    note = "Integrals are over time" + (f" in {result.units['time']}." if result.units["time"] else ".")
    rows = [[label, *(float(f"{v:.5g}") if isinstance(v, float) else v for v in row)] for label, row in _rows(result)]
    table = Table("Scores", ["", *runs], rows, f"{note} An empty settling time was not reached.", terminal_rows=200)
    moved = [name for name in result.limits if name not in result.setpoints]
    plots = [
        Plots("Controlled variables", [_plot(result, name) for name in result.setpoints]),
        Plots("Manipulated variables", [_plot(result, name) for name in moved]),
    ]
    return Page(result.title, verdict, tone, findings, [table, *plots])


def _tone(result: ClosedLoop) -> Tone:
    if not result.converged:
        return "bad"
    return "warn" if any(run.failures for run in result.controllers.values()) else "good"


def _rows(result: ClosedLoop) -> Iterator[tuple[str, list[Any]]]:
    runs = list(result.controllers.values())
    yield "type", [run.type for run in runs]
    for key in dict.fromkeys(key for run in runs for key in run.tuning):
        yield key, [run.tuning.get(key) for run in runs]
    yield "cost", [run.cost for run in runs]
    for name in runs[0].mean_objective:
        yield f"mean {_labelled(result, name)}", [run.mean_objective[name] for run in runs]
    for name in result.setpoints:
        for score, label in _SCORES.items():
            yield f"{_labelled(result, name)}: {label}", [getattr(run, score)[name] for run in runs]
        if any(map(math.isfinite, result.limits[name])):
            for key, label in (("samples", "samples past a limit"), ("largest", "furthest past a limit")):
                yield f"{_labelled(result, name)}: {label}", [run.violations[name][key] for run in runs]
    for name in runs[0].effort:
        for score in ("effort", "travel"):
            yield f"{_labelled(result, name)}: {score}", [getattr(run, score)[name] for run in runs]
    yield "failures", [run.failures for run in runs]
    for key, label in (("median", "median"), ("max", "slowest")):
        yield f"{label} step [ms]", [round(1000 * run.step_seconds[key], 2) for run in runs]


def _labelled(result: ClosedLoop, name: str) -> str:
    return f"{name} [{result.units[name]}]" if result.units[name] else name


def _plot(result: ClosedLoop, name: str) -> Plot:
    is_held, time = name in result.setpoints, next(iter(result.controllers.values())).time
    series = [
        Series(label, time, run[name], "line" if is_held else "steps") for label, run in result.controllers.items()
    ]
    if is_held:
        series.append(Series("setpoint", time, result.setpoints[name], "dashed"))
    for side, limit in zip(("min", "max"), result.limits[name], strict=True):
        if math.isfinite(limit):
            series.append(Series(side, time[[0, -1]], [limit, limit], "dashed"))
    return Plot(name, _labelled(result, "time"), _labelled(result, name), series)
