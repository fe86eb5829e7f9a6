"""Finding the row of headers, and telling which name and unit each header stands for."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from flowsheet.core.errors import InputError
from flowsheet.core.measures import AmbiguousUnit, Measure, caseless_readings, parse_measure
from flowsheet.io.data import vocabulary
from flowsheet.io.data.vocabulary import folded

TOP_ROWS = 100  # the headers are looked for in these

_NUMBER_OR_DATE = re.compile(r"[-+−.,]?\d[\d\s.,:/'+eETZ%-]*(?:[AaPp][Mm])?|.{0,40}\d:\d\d.{0,20}")
_CLOSING = {"]": "[", ")": "(", "}": "{", "）": "（", "］": "［", "】": "【"}
_PROCESS_VALUE = re.compile(r"(?i)[._/: ]pv$")


def split_unit(header: str) -> tuple[str, str]:
    """`FI-1 [t/h]` or `cp (kJ/(kg*K))` as the name and the unit, which is empty if there is none."""
    header = header.strip()
    if opening := _CLOSING.get(header[-1:]):
        depth = 0
        for position in range(len(header) - 1, -1, -1):
            depth += (header[position] == header[-1]) - (header[position] == opening)
            if depth == 0:
                return header[:position].strip(), header[position + 1 : -1].strip()
    return header, ""


def known_unit(text: str) -> Measure | None:
    try:
        return parse_measure(text)
    except InputError:
        return None


def _unit_without_a_model(unit: str) -> Measure | None:
    """Where no dimension is wanted, a column in `C` or `M/S` is far likelier to be of a process than electrical."""
    readings = [*filter(None, [known_unit(unit)]), *caseless_readings(unit)]
    return min(readings, key=lambda measure: measure.dimension.is_electrical, default=None)


def _fitting_units(unit: str, wanted: Measure) -> list[Measure]:
    """What `unit` may mean with the dimension of `wanted`. Historians often keep a unit in capitals."""
    if unit in (wanted.text.upper(), wanted.text.lower()):
        return [wanted]
    if (exact := known_unit(unit)) and exact.dimension == wanted.dimension:
        return [exact]
    fitting = (measure for measure in caseless_readings(unit) if measure.dimension == wanted.dimension)
    return list({(f"{measure.factor:.9g}", measure.offset): measure for measure in fitting}.values())


def stated_measure(unit: str, name: str, wanted: Measure | None) -> Measure | None:
    """The unit that a file states for `name`, which must convert to `wanted`."""
    if not unit:
        return wanted
    if wanted is None:
        return _unit_without_a_model(unit)
    fitting = _fitting_units(unit, wanted)
    expected = f"`{wanted.text}`" if wanted.text else "a plain number"
    advice = f"Correct the unit in the file, or in the model. With none in the file, it is read as {expected}."
    try:
        if len(fitting) == 1:
            fitting[0].require_same_sense(wanted)
            return fitting[0]
        if fitting:
            raise AmbiguousUnit.named(unit, f"Write {' or '.join(measure.text for measure in fitting)}.")
        parse_measure(unit)
    except InputError as error:
        raise InputError(f"`{name}` is given in `{unit[:60]}`: {error.cause}", f"{error.advice}\n{advice}") from None
    raise InputError(f"`{name}` is given in `{unit}`, which does not convert to {expected}", advice)


@dataclass(frozen=True)
class Match:
    name: str
    unit: str
    is_exact: bool


class Names:
    """The names that a job can use. With None, it can use any."""

    def __init__(self, wanted: Mapping[str, Measure | None] | None) -> None:
        self.takes_any = wanted is None
        self.measures = {name: measure for name, measure in (wanted or {}).items() if name != "time"}
        self._by_folded: dict[str, list[str]] = defaultdict(list)
        for name in self.measures:
            self._by_folded[folded(name)].append(name)

    def match(self, header: str) -> Match | None:
        """The name that `header` spells exactly, or else the only one but for case, spaces and hyphens."""
        readings = [(header.strip(), ""), split_unit(header)]
        for name, unit in readings:
            if name in self.measures:
                return Match(name, unit, True)
        for name, unit in readings:
            candidates = self._by_folded.get(folded(name)) or self._by_folded.get(
                folded(_PROCESS_VALUE.sub("", name)), []
            )
            if len(candidates) == 1 and name != "t" and folded(name) != "time":  # t is time, and T a temperature
                return Match(candidates[0], unit, False)
        # Without brackets, as in `FI-1, t/h`, the last word only counts as a unit if it is one that fits.
        name, _, unit = header.strip().rpartition(" ")
        if (wanted := self.measures.get(name := name.rstrip(" ,/"))) and (stated := known_unit(unit)):
            return Match(name, unit, False) if wanted.dimension and stated.dimension == wanted.dimension else None
        return None


@dataclass(frozen=True)
class Heading:
    """The headers in the top rows of a sheet. `score` ranks one reading of a file against another."""

    row: int
    first_data_row: int
    headers: list[str]
    units: list[str]
    score: tuple[int, int]  # the names matched, and the headers filled


def find_heading(rows: Sequence[Sequence[str]], names: Names) -> Heading | None:
    """Take the row with the most wanted names, or else the fullest row of words. None if all rows are empty."""
    scores = {index: _score(row, names) for index, row in enumerate(rows) if any(cell.strip() for cell in row)}
    if not scores:
        return None
    row = max(scores, key=lambda index: scores[index])
    headers = [" ".join(cell.split()) for cell in rows[row]]
    end = row + 1
    while end < len(rows) and _is_words(rows[end]):
        end += 1
    end = end if end < len(rows) else row + 1
    used = [j for j, header in enumerate(headers) if names.match(header)] or list(range(len(headers)))
    nearby = [*rows[row + 1 : end], *(r for r in rows[max(row - 1, 0) : row] if sum(map(bool, r)) > 1)]
    units = next((found for cells in nearby if (found := _units(cells, used))), [])
    return Heading(row, end, headers, (units + [""] * len(headers))[: len(headers)], scores[row])


def _score(row: Sequence[str], names: Names) -> tuple[int, int]:
    filled = [cell for cell in row if cell.strip()]
    if not names.measures and not _is_words(filled):
        return 0, 0
    others = [cell for cell in filled if not names.match(cell)]
    matched = len(filled) - len(others)
    return (matched, len(filled)) if matched > 1 or _is_words(others) else (0, 0)


def _is_words(row: Sequence[str]) -> bool:
    """Whether a row holds no reading: no number or date, and no status word but the dash of a missing unit."""
    cells = [split_unit(cell)[0] or cell.strip() for cell in row if cell.strip() not in ("", "-")]
    return not any(_NUMBER_OR_DATE.fullmatch(cell[:80]) or folded(cell) in vocabulary.STATUS for cell in cells)


def _units(row: Sequence[str], used: Sequence[int]) -> list[str]:
    """The row's cells if they are units, as at least half of those under the `used` headers must be."""
    units = [inner if not outer else cell.strip() for cell in row for outer, inner in [split_unit(cell)]]
    units = ["" if unit == "-" or folded(unit) in vocabulary.VALUE else unit for unit in units]  # PV is no petavolt
    known = [_is_unit(units[j]) for j in used if j < len(units) and units[j]]
    return units if known and 2 * sum(known) >= len(known) else []


def _is_unit(text: str) -> bool:
    """An ambiguous one counts, so that its column is refused, and not read as if it had no unit."""
    try:
        parse_measure(text)
    except InputError as error:
        return isinstance(error, AmbiguousUnit) or any(caseless_readings(text))
    return True
