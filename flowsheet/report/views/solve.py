"""A steady state: the stream table, the units, and the user's own variables."""

from __future__ import annotations

from collections.abc import Mapping

from flowsheet.analysis.solve import SteadyState
from flowsheet.core.system import Layout
from flowsheet.report.page import Diagram, Page, Plots, Table, view

_MOST_COLUMNS = 24


@view.register
def _(result: SteadyState) -> Page:
    return Page(result.title, "Solved: every equation holds.", parts=steady_parts(result))


def steady_parts(result: SteadyState) -> list[Table | Plots | Diagram]:
    layout, values, units = result.layout, result.values, result.units
    parts: list[Table | Plots | Diagram] = []
    if layout.types:
        parts.append(Diagram("Flowsheet", layout, flow_captions(layout, values, units)))
    if layout.streams:
        parts.append(stream_table(layout, values, units))
    fixed, streams = set(result.fixed), set(layout.streams)
    rows: dict[bool, list[list[object]]] = {True: [], False: []}
    for name, value in values.items():
        owner = name.partition(".")[0]
        if owner not in streams:
            rows[owner in layout.types].append([name, value, units[name], "given" if name in fixed else ""])
    rows[True].sort(key=lambda row: str(row[0]).count(".") > 1 and not row[3])  # profiles last
    columns = ["variable", "value", "unit", ""]
    return [
        *parts,
        *(Table(title, columns, rows[key]) for title, key in (("Units", True), ("Variables", False)) if rows[key]),
    ]


def flow_captions(layout: Layout, values: Mapping[str, float], units: Mapping[str, str]) -> dict[str, str]:
    names = {stream: f"{stream}.flow" for stream in layout.streams}
    known = {stream: name for stream, name in names.items() if values[name] == values[name]}
    rounding = 1e-12 * max((abs(values[name]) for name in known.values()), default=0)
    return {s: f"{values[n] if abs(values[n]) > rounding else 0:.4g} {units[n]}".strip() for s, n in known.items()}


def stream_table(layout: Layout, values: Mapping[str, float], units: Mapping[str, str]) -> Table:
    """A column for each stream, or a row for each if there are many or they have only a flow."""
    first = layout.streams[0]
    keys = ["flow", "mass_flow", "T", "P", "vapor_fraction", *(f"x.{name}" for name in layout.components)]
    keys = [key for key in keys if f"{first}.{key}" in values]
    labels = [f"{key} [{units[f'{first}.{key}']}]" if units[f"{first}.{key}"] else key for key in keys]

    def cell(stream: str, key: str) -> float:
        value = values[f"{stream}.{key}"]
        return 0.0 if abs(value) < (1e-10 if key == "vapor_fraction" else 1e-15) else value  # only rounding

    if len(layout.streams) > _MOST_COLUMNS or len(keys) == 1:
        return Table("Streams", ["stream", *labels], [[s, *(cell(s, key) for key in keys)] for s in layout.streams])
    rows = [[label, *(cell(s, key) for s in layout.streams)] for label, key in zip(labels, keys, strict=True)]
    return Table("Streams", ["", *layout.streams], rows)
