"""A Page as terminal text."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from flowsheet.core.errors import printable
from flowsheet.report.page import Page, Table

_STYLES = {"plain": "", "good": "green", "warn": "yellow", "bad": "red"}
_PIPED_WIDTH = 160


def show(page: Page) -> None:
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = _PIPED_WIDTH
    console.print(Text(printable(page.title), "bold"))
    console.print(Text(printable(page.verdict), _STYLES[page.tone]))
    for finding in page.findings:
        console.print(Text(f"- {printable(finding)}"))
    for part in page.parts:
        if isinstance(part, Table) and part.rows and part.terminal_rows:
            _show_table(console, part)


def _show_table(console: Console, table: Table) -> None:
    """Print a table, in several pieces if it is wider than the terminal. Each piece repeats the first column."""
    shown = table.rows[: table.terminal_rows]
    cells = [[_cell(value) for value in row] for row in shown]
    headers = [printable(str(name)) for name in table.columns]
    widths = [max(len(row[i]) for row in [headers, *cells]) + 3 for i in range(len(headers))]
    pieces = [[0]]
    for column in range(1, len(headers)):
        if len(pieces[-1]) > 1 and sum(widths[i] for i in pieces[-1]) + widths[column] > console.width:
            pieces.append([0])
        pieces[-1].append(column)
    console.print(Text(f"\n{printable(table.title)}", "bold"))
    for piece in pieces:
        drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for i in piece:
            is_numeric = any(isinstance(row[i], Real) for row in shown)
            drawn.add_column(Text(headers[i]), justify="right" if is_numeric else "left", overflow="fold")
        for number, row in enumerate(cells):
            drawn.add_row(
                *(Text(row[i]) for i in piece), style=_STYLES[table.tones[number] if table.tones else "plain"]
            )
        console.print(drawn, end="")
        if piece is not pieces[-1]:
            console.print()
    if len(table.rows) > len(shown):
        console.print(Text(f"... and {len(table.rows) - len(shown)} more; -o FILE writes them all", "dim"))
    if table.note:
        console.print(Text(printable(table.note), "dim"))


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value + 0.0:.6g}"
    return "" if value is None else printable(str(value))
