"""A result laid out once, for the terminal and for HTML alike. All strings are plain text, never markup."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import singledispatch
from typing import Any, Literal

from flowsheet.core.results import Result
from flowsheet.core.system import Layout
from flowsheet.report import views

Tone = Literal["plain", "good", "warn", "bad"]


@dataclass
class Table:
    """Cells are text, numbers or None. The terminal shows the first `terminal_rows` and counts the rest."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""
    tones: Sequence[Tone] = ()  # one for each row, if any
    terminal_rows: int = 40


@dataclass
class Series:
    name: str
    x: Any  # numbers, timestamps or labels
    y: Any
    style: Literal["line", "points", "steps", "dashed"] = "line"
    band: tuple[Any, Any] | None = None  # the lower and upper edges


@dataclass
class Plot:
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    log_y: bool = False


@dataclass
class Plots:
    """Plots under one heading. Only the HTML page shows them."""

    title: str
    plots: Sequence[Plot]
    note: str = ""


@dataclass
class Diagram:
    """The flowsheet with a caption on each stream, and flags on streams or units. Only the HTML page shows it."""

    title: str
    layout: Layout
    captions: dict[str, str] = field(default_factory=dict)
    flags: dict[str, list[str]] = field(default_factory=dict)  # a stream or unit -> its suspect meters


@dataclass
class Page:
    """The verdict comes first: one or two sentences, then the `findings` behind it."""

    title: str
    verdict: str
    tone: Tone = "good"
    findings: list[str] = field(default_factory=list)
    parts: list[Table | Plots | Diagram] = field(default_factory=list)


@singledispatch
def view(result: Result) -> Page:
    """Lay out a result. A module in `views`, named like the result's own module, registers its layout here."""
    table = result.table.reset_index()
    rows = list(table.itertuples(index=False))
    return Page(
        result.title, result.status, "good" if result.converged else "bad", parts=[Table("", list(table), rows)]
    )


def page_of(result: Result) -> Page:
    name = type(result).__module__.rpartition(".")[2]
    if any(module.name == name for module in pkgutil.iter_modules(views.__path__)):
        importlib.import_module(f"{views.__name__}.{name}")
    return view(result)
