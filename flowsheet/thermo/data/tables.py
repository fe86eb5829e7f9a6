"""Reads one compound's numbers from the data files of the `chemicals` library.

The library's own functions load every table of a group into pandas first, which takes longer than solving most
plants. Finding one row in a file takes a millisecond. The files are not a public interface, so pyproject.toml allows
only the releases that tests/thermo/test_tables.py has passed on.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import chain, groupby, repeat
from pathlib import Path
from xml.etree import ElementTree

import chemicals

from flowsheet.core.errors import InputError

Rows = list[list[float]]  # the one row, or none if it is absent or incomplete

# Those that serve several properties.
CRC_STANDARD = "Heat Capacity/CRC Standard Thermodynamic Properties of Chemical Substances.tsv"
CRC_ORGANIC = "Misc/Physical Constants of Organic Compounds.csv"
CRC_INORGANIC = "Misc/Physical Constants of Inorganic Compounds.csv"
CRC_HVAP = "Phase Change/CRC Handbook Heat of Vaporization.tsv"
JANAF = "Reactions/JANAF_1998.tsv"
JOBACK = "Misc/joback_predictions.tsv"
PERRY_PSAT = "Vapor Pressure/Table 2-8 Vapor Pressure of Inorganic and Organic Liquids.tsv"
REFERENCE_EQUATIONS = "Misc/heos_constants.tsv"
TRC = "Heat Capacity/TRC Thermodynamics of Organic Compounds in the Gas State.tsv"
VDI_PSAT = "Vapor Pressure/VDI PPDS Boiling temperatures at different pressures.tsv"
WEBBOOK = "Misc/webbook_constants.tsv"
YAWS_CRITICAL = "Critical Properties/Yaws Collection.tsv"
CHEMSEP = "Misc/ChemSep8.32.xml"


def rows(table: str, cas: str, columns: str) -> Rows:
    """From a tab-separated table. Its first column is the CAS number, with or without hyphens."""
    cells = row(table, cas)
    if cells and not set(columns.split()) <= set(cells):
        raise _unsupported(table)
    numbers = [float(cells.get(column) or "nan") for column in columns.split()]
    return [numbers] if all(map(math.isfinite, numbers)) else []


def numbers(table: str, cas: str, column: str) -> list[float]:
    """The one number in a column, or none."""
    return [value for (value,) in rows(table, cas, column)]


@lru_cache(maxsize=256)
def row(table: str, cas: str) -> dict[str, str]:
    """The cells under their headers, or nothing if the table lacks the compound."""
    content = read(table)
    found = re.search(rf"\n({cas.replace('-', '-?')}\t[^\n]*)".encode(), content)
    if not found:
        return {}
    header = _cells(content[: content.index(b"\n")])
    return dict(zip(header, chain(_cells(found[1]), repeat("")), strict=False))


def names(table: str) -> dict[str, str]:
    """The second column of a tab-separated table, by CAS number."""
    return {cas: name for cas, name, *_ in map(_cells, read(table).splitlines()[1:])}


def lines_with(table: str, cell: str) -> Iterator[list[str]]:
    """The cells of each line that has this one, other than as its first or last."""
    content, sought = read(table), f"\t{cell}\t".encode()
    end = 0
    while (at := content.find(sought, end)) >= 0:
        end = content.index(b"\n", at)
        yield _cells(content[content.rfind(b"\n", 0, at) + 1 : end])


def chemsep_names() -> dict[str, str]:
    """Each compound's name, by CAS number."""
    found = re.findall(rb'<(?:CompoundID|CAS) [^>]*value="([^"]*)"|</compound>', read(CHEMSEP))
    compounds = [list(group) for is_cell, group in groupby(found, bool) if is_cell]
    return {cells[1].decode(): cells[0].decode() for cells in compounds if len(cells) == 2}


def chemsep_rows(cas: str, tag: str, equation: str, columns: str) -> Rows:
    """From Kooijman and Taylor's ChemSep databank, if its curve has the form that ChemSep numbers `equation`."""
    compound = _chemsep_compound(cas)
    cells = {entry.tag: entry.get("value", "") for entry in (*compound, *compound.findall(f"{tag}/*"))}
    # A coefficient of zero is left out.
    return [[float(cells.get(column, 0)) for column in columns.split()]] if cells.get("eqno") == equation else []


def chemsep_texts(cas: str, tag: str) -> list[str]:
    """The one value under a tag, or none."""
    return [text for entry in _chemsep_compound(cas).findall(tag) if (text := entry.get("value"))]


def chemsep_numbers(cas: str, tag: str) -> list[float]:
    return [float(text) for text in chemsep_texts(cas, tag)]


def shomate_ranges(cas: str) -> list[list[float]]:
    """Tmin, Tmax and the coefficients of each range of the gas's heat capacity in the NIST WebBook."""
    _solid, _liquid, gas = _shomate_table().get(cas, [None] * 3)
    return gas or []


@cache
def _shomate_table() -> dict[str, list]:
    return json.loads(read("Heat Capacity/webbook_shomate_coefficients.json"))


@lru_cache(maxsize=1)
def _chemsep_compound(cas: str) -> ElementTree.Element:
    content = read(CHEMSEP)
    at = content.find(f'"{cas}"'.encode())
    if at < 0:
        return ElementTree.Element("compound")
    start, end = content.rindex(b"<compound>", 0, at), content.index(b"</compound>", at)
    return ElementTree.fromstring(content[start:end] + b"</compound>")


def _cells(line: bytes) -> list[str]:
    return [cell.strip() for cell in line.decode("utf-8").split("\t")]


def read(name: str) -> bytes:
    try:
        return (Path(chemicals.__file__).parent / name).read_bytes()
    except FileNotFoundError:
        raise _unsupported(name) from None


def _unsupported(table: str) -> InputError:
    cause = f"version {chemicals.__version__} of the `chemicals` library lacks the table `{table}`, or has changed it"
    return InputError(cause, "Install flowsheet again, which brings a version that it can read.")
