"""Numbers as they are written in different countries, a whole column at a time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flowsheet.core.errors import InputError, Place
from flowsheet.io.data import vocabulary
from flowsheet.io.data.cells import Cells, Column, matches

_SAMPLE = 500
_OTHER = {".": ",", ",": "."}
_SPACES = "'’ \u00a0\u2009\u202f"  # these only ever group digits
_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"


def _plain(decimal: str) -> str:
    return rf"[-+]?(?:\d+[{decimal}]?\d*|[{decimal}]\d+)(?:[eE][-+]?\d+)?"


def _grouped(decimal: str) -> str:
    mark = f"[{_OTHER[decimal]}{_SPACES}]"
    return rf"[-+]?[1-9]\d{{0,2}}(?:{mark}\d{{2,3}})*{mark}\d{{3}}(?:[{decimal}]\d*)?"


def _tidied(text: pa.Array) -> pa.Array:
    """Without the padding, the spreadsheet's marks for text ('12 and ="12") and the other ways to write a minus."""
    text = pc.replace_substring_regex(pc.utf8_trim_whitespace(text), r"""^(?:'|=?")\s*([^"]*?)\s*["']?$""", r"\1")
    text = pc.replace_substring_regex(text, "[−–]", "-")
    return pc.replace_substring_regex(text, r"^(?:\((\d.*)\)|(\d[\d.,]*)-)$", r"-\1\2")


def _bare(text: pa.Array) -> pa.Array:
    """The number in cells such as `12.5 %`."""
    return pc.replace_substring_regex(_tidied(text), r"\s*%$", "")


def decimal_marks(cells: Cells, columns: Sequence[Column], stated: str | None, usual: str = "") -> list[str]:
    """Each column's decimal mark. A cell that reads only one way is a vote; a column with none follows the rest."""
    if stated or not columns:
        return [stated or "."] * len(columns)
    votes = _votes([column.sample(_SAMPLE) for column in columns])
    if not votes.any():
        votes = _votes(columns)
    points, commas = votes.sum(axis=0)
    if points == commas and not usual:
        _require_unambiguous(cells, columns)
    usual = usual or ("," if commas > points else ".")
    return ["," if comma > point else "." if point > comma else usual for point, comma in votes]


def _votes(columns: Sequence[Column]) -> np.ndarray:
    """For each column, how many cells read only with a decimal point, and how many only with a comma."""
    text = _bare(pa.chunked_array([column.text for column in columns], pa.string()))
    point, comma = (matches(text, f"{_plain(mark)}|{_grouped(mark)}") for mark in ".,")
    return np.stack([only.reshape(len(columns), -1).sum(axis=1) for only in (point & ~comma, comma & ~point)], axis=1)


def _require_unambiguous(cells: Cells, columns: Sequence[Column]) -> None:
    # 1.234 is taken as it stands, except between semicolons, the sign of a country that groups with points.
    pattern = _EITHER if cells.separator == ";" else _EITHER.replace("[.,]", ",")
    for column in columns:
        text = _bare(column.text)
        if (rows := np.flatnonzero(matches(text, pattern))).size:
            cell = text[rows[0]].as_py()
            raise InputError(
                f"`{cell}` under `{column.header}` may be {cell.replace(',', '.')} or {cell[:-4]}{cell[-3:]}",
                "No other number shows which is the decimal mark. Add `--read decimal=,` or `--read decimal=.`",
                Place(cells.name, int(cells.lines[rows[0]])),
            )


def parse_numbers(column: Column, decimal: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The numbers, NaN where there is none; the rows that end in `%`; and those with neither a number nor a status."""
    text = column.text
    is_typed = column.typed is not None and not column.is_dated
    values = np.array(column.typed, float) if is_typed else np.full(len(text), np.nan)
    plain = matches(text, _plain(decimal))
    values[plain] = _floats(text.filter(plain), decimal)
    rest = np.flatnonzero(~plain & pc.not_equal(text, "").fill_null(False).to_numpy(zero_copy_only=False))
    percent = unread = rest
    if rest.size:
        others = text.take(rest)
        bare = _bare(others)
        read = matches(bare, f"{_plain(decimal)}|{_grouped(decimal)}")
        digits = pc.replace_substring_regex(bare.filter(read), f"[{_OTHER[decimal]}{_SPACES}]", "")
        values[rest[read]] = _floats(digits, decimal)
        percent = rest[read & matches(others, r".*%\W*")]
        unread = rest[~read][~among(others.filter(~read), vocabulary.STATUS)]
    values[np.isinf(values)] = np.nan
    return values, percent, unread


def among(text: pa.Array, words: frozenset[str]) -> np.ndarray:
    """Which cells are one of `words`, but for case and spaces."""
    plain = pc.utf8_lower(pc.replace_substring_regex(text, r"[\s\pZ]", ""))
    return pc.is_in(plain, pa.array(sorted(words))).to_numpy(zero_copy_only=False)


def _floats(text: pa.Array, decimal: str) -> np.ndarray:
    pointed = pc.replace_substring(text, ",", ".") if decimal == "," else text
    return pointed.cast(pa.float64()).to_numpy(zero_copy_only=False)
