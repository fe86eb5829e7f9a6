"""Which compound a name, a formula or a CAS number stands for, and what else it may have meant.

The `chemicals` library reads a name by any synonym that anyone has recorded, and a formula by its atoms alone. To it
`petroleum ether` is benzene, and C2H5OH is dimethyl ether. So its reading is held against the edited tables.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from chemicals import identifiers, nested_formula_parser, search_chemical

from flowsheet.thermo.data import critical, tables

_IDENTIFIERS = [
    f"Identifiers/chemical identifiers {part}.tsv" for part in ("pubchem small", "example user db", "pubchem large")
]
_NAMING_TABLES = {
    tables.PERRY_PSAT: "Chemical",
    tables.VDI_PSAT: "Chemical",
    tables.TRC: "Chemical",
    tables.CRC_STANDARD: "Chemical",
    tables.CRC_ORGANIC: "Name",
    tables.YAWS_CRITICAL: "Chemical",
}
_ISOMERS_NAMED = 3
_MOST_ISOMERS = 30  # the search stops here
_OTHER_OR_MIXTURE = "another compound, or each part of a mixture"

_FORMULA = re.compile(r"(?:[A-Z][a-z]?\d*|\(|\)\d*)+")
_IDENTIFIER = re.compile(r"\d+-\d\d-\d|(?:inchi|inchikey|smiles|pubchem)=.*", re.IGNORECASE)
_CHEMICAL_ENDING = re.compile(r"(?:[aeiyo]ne|[oy]le?|al|[ai]te|[iy]de|ile|ium|acid|ether|ester|furan|urea|form|am)\W*$")
_MIXTURE_WORD = re.compile(r"\b(?:petroleum|mineral|oil|spirits?|mixed|mixture|crude|solution|aqueous|liquor|wax)\b")


@dataclass(frozen=True)
class Identity:
    cas: str
    common_name: str
    formula: str
    molar_mass: float  # kg/mol
    otherwise: str  # what else may have been meant, if anything


def identify(name: str) -> Identity | None:
    name = re.sub(r"(?i)(sul)ph", r"\1f", name.strip())  # its `sulphur` is hydrogen sulfide
    found = _search(name)
    if found is None:
        return None
    if _IDENTIFIER.fullmatch(name):
        otherwise = ""
    elif _is_formula_of(name, found):
        found, otherwise = _read_formula(name, found)
    else:
        found, otherwise = _read_name(name, found)
    return Identity(found.CASs, found.common_name, found.formula, found.MW / 1000, otherwise)


def common_names() -> list[str]:
    return [name.lower() for table in (tables.PERRY_PSAT, tables.TRC) for name in tables.names(table).values()]


def _search(name: str) -> Any:
    try:
        return search_chemical(name)
    except (ValueError, LookupError, TypeError):
        return None


def _is_formula_of(name: str, found: Any) -> bool:
    """Lower case is taken too, as in h2o."""
    for text in (name, name.upper()):
        try:
            if _FORMULA.fullmatch(text) and nested_formula_parser(text) == nested_formula_parser(found.formula):
                return True
        except (ValueError, LookupError, TypeError):
            continue
    return False


def _read_formula(formula: str, found: Any) -> tuple[Any, str]:
    """A condensed formula, such as CH3COOH, tells the isomers apart if a table spells it so."""
    isomers = _isomers(found.formula)
    if isomers.keys() <= {found.CASs}:
        return found, ""
    if formula.upper() != found.formula.upper():
        spelt = [
            cas
            for cas in isomers
            if _written_out(formula) in map(_written_out, tables.chemsep_texts(cas, "StructureFormula"))
        ]
        named = identifiers.get_pubchem_db().search_name(formula.lower(), autoload=False)
        if not spelt and named and named.CASs in isomers:
            spelt = [named.CASs]
        if spelt:
            found, isomers = _search(spelt[0]), {cas: isomers[cas] for cas in spelt}
    others = [name for cas, name in isomers.items() if cas != found.CASs][:_ISOMERS_NAMED]
    return found, f"an isomer ({'; '.join(others)})" if others else ""


def _written_out(formula: str) -> str:
    """One spelling for C2H5OH and CH3CH2OH, or for (C6H5)OH and C6H5OH."""
    text = formula.upper().replace("C2H5", "CH3CH2").replace("CO2", "COO")
    text = re.sub(r"\(CH2\)(\d)", lambda chain: "CH2" * int(chain[1]), text)
    return re.sub(r"\((C6H\d)\)(?!\d)", r"\1", text)


def _isomers(formula: str) -> dict[str, str]:
    """The name for each CAS number with this formula and a known boiling point, the common compounds first."""
    if not re.match(r"C(?![a-z])", formula):
        return {}
    by_structure: dict[str, tuple[str, str]] = {}
    for table in _IDENTIFIERS:
        for _, cas, its_formula, _, _, inchi, _, _, common_name, *_ in tables.lines_with(table, formula):
            structure = inchi.partition("/i")[0]  # without its isotopes
            if its_formula == formula and structure not in by_structure and critical.has_measured_boiling_point(cas):
                by_structure[structure] = cas, common_name
                if len(by_structure) > _MOST_ISOMERS:
                    return dict(by_structure.values())
    return dict(by_structure.values())


def _read_name(name: str, found: Any) -> tuple[Any, str]:
    lower = name.lower()
    if re.fullmatch(rf"(?:[\d,]+|[omp]|cis|trans)-{re.escape(lower)}", found.common_name.lower()):
        return found, "an isomer"
    if _spelling(name) in map(_spelling, (found.common_name, found.iupac_name)) and not _is_plural(lower):
        return found, ""
    if re.fullmatch(r"C\d+", name):
        return found, "an isomer"
    if len(name) <= 5 and name.isupper():
        return found, "another compound"
    if _is_plural(lower) or _MIXTURE_WORD.search(lower):
        return found, _OTHER_OR_MIXTURE
    listed = [cas for cas, text in _edited_names() if _spelling(text) == _spelling(name)]
    if listed and found.CASs not in listed and (other := _search(listed[0])):
        return other, ""
    names = [tables.row(table, found.CASs).get(column, "") for table, column in _NAMING_TABLES.items()]
    if listed or _spelling(name) in map(_spelling, names) or _CHEMICAL_ENDING.search(lower):
        return found, ""
    return found, _OTHER_OR_MIXTURE


def _edited_names() -> list[tuple[str, str]]:
    return [*tables.chemsep_names().items(), *tables.names(tables.PERRY_PSAT).items()]


def _is_plural(name: str) -> bool:
    return name.endswith("s") and bool(_CHEMICAL_ENDING.search(name[:-1]))


def _spelling(name: str) -> str:
    return re.sub(r"^n-(?!.*\bn-)|[^a-z0-9]", "", name.lower())
