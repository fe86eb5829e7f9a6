"""Pure-component data from the `chemicals` library and binary parameters from `thermo`, as plain data in SI."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from flowsheet.core.measures import ATMOSPHERE
from flowsheet.thermo import correlations
from flowsheet.thermo.cache import remembered
from flowsheet.thermo.correlations import REFERENCE_T, Curve

Record = dict[str, Any]
Source = tuple[Curve, float, float]  # a published curve and its range of temperature

_DIATOMIC = ("H", "N", "O", "F", "Cl", "Br", "I")


def find_compound(name: str) -> Record | None:
    """What is tabulated for a name or a CAS number. A property that is not tabulated is left out."""
    return remembered("chemicals", f"compound {name}", partial(_compound, name))


def read_molecular_formula(formula: str) -> Record | None:
    """The `atoms` and `molar_mass` of a formula such as C2H5OH."""
    return remembered("chemicals", f"formula {formula}", partial(_molecule, formula))


def estimate_cp(atoms: dict[str, float]) -> list[float]:
    """The ideal-gas heat capacity of an organic compound from its formula, by Lastovka and Shaw's correlation."""

    def estimate() -> list[float]:
        from chemicals import Lastovka_Shaw, molecular_weight, similarity_variable

        mass = molecular_weight(atoms)
        cp = partial(Lastovka_Shaw, similarity_variable=similarity_variable(atoms, mass), MW=mass)
        return correlations.fit_cp(cp, 100, 2000)

    return remembered("chemicals", f"cp {sorted(atoms.items())}", estimate)


def common_names() -> list[str]:
    """Names to suggest in place of a misspelt one."""
    from chemicals import heat_capacity, vapor_pressure

    tables = vapor_pressure.Psat_data_Perrys2_8, heat_capacity.TRC_gas_data
    return [name.strip().lower() for table in tables for name in table["Chemical"]]


def binary_parameters(table: str, cas_numbers: list[str]) -> dict[str, Record]:
    """The entries among these compounds in one of the ChemSep tables that `thermo` ships, keyed by "CAS CAS"."""

    def look_up() -> dict[str, Record]:
        # Read as a file: thermo's own loader reads all its tables, which takes seconds.
        spec = find_spec("thermo")
        assert spec and spec.origin
        path = Path(spec.origin).parent / "Interaction Parameters" / "ChemSep" / f"{table}.json"
        content = json.loads(path.read_text(encoding="utf-8"))
        entries = {pair: entry for pair, entry in content["data"].items() if set(pair.split()) <= set(cas_numbers)}
        if content["metadata"]["symmetric"]:  # each pair is stored in one order only
            entries |= {" ".join(pair.split()[::-1]): entry for pair, entry in entries.items()}
        return entries

    return remembered("thermo", f"{table} {sorted(cas_numbers)}", look_up)


def _molecule(formula: str) -> Record | None:
    from chemicals import molecular_weight, nested_formula_parser

    try:
        atoms = nested_formula_parser(formula)
        return {"atoms": atoms, "molar_mass": molecular_weight(atoms) / 1000} if atoms else None
    except (ValueError, LookupError, TypeError):
        return None


def _compound(name: str) -> Record | None:
    import chemicals

    try:
        found = chemicals.search_chemical(name)
    except (ValueError, LookupError, TypeError):
        return None
    cas = found.CASs
    Tb = chemicals.Tb(cas)
    record = {
        "cas": cas,
        "common_name": found.common_name,
        "formula": found.formula,
        "molar_mass": found.MW / 1000,
        "atoms": {},
        **(_molecule(found.formula) or {}),
        "Tc": chemicals.Tc(cas),
        "Pc": chemicals.Pc(cas),
        "omega": chemicals.omega(cas),
        "Tb": Tb,
        "heat_of_formation": chemicals.Hfg(cas),
        "psat": _fitted(correlations.fit_psat, sorted(_vapor_pressures(cas), key=partial(_misses, Tb))),
        "cp": _fitted(correlations.fit_cp, _heat_capacities(cas)),
        "heat_of_vaporization": _fitted(correlations.fit_hvap, filter(_fades, _latent_heats(cas))),
        "liquid_density": _fitted(correlations.fit_liquid_volume, _liquid_volumes(cas)),
    }
    entropy = chemicals.S0g(cas)
    of_elements = _entropy_of_elements(record["atoms"])
    if None not in (entropy, of_elements, record["heat_of_formation"]):
        record["gibbs_of_formation"] = record["heat_of_formation"] - REFERENCE_T * (entropy - of_elements)
    return {key: value for key, value in record.items() if value is not None}


def _entropy_of_elements(atoms: dict[str, float]) -> float | None:
    from chemicals import periodic_table

    if not atoms or not all(element in periodic_table and periodic_table[element].S0 for element in atoms):
        return None
    return sum(periodic_table[e].S0 * count / (2 if e in _DIATOMIC else 1) for e, count in atoms.items())


def _fitted(fit: Callable[[Curve, float, float], list[float]], sources: Iterable[Source]) -> list[float] | None:
    """The first source that is positive over its range, restated. A few rows of the tables are not."""
    for curve, low, high in sources:
        if low < 0.9 * high and all(curve(T) > 0 for T in np.linspace(low, 0.99 * high, 20)):
            return fit(curve, low, high)
    return None


def _misses(Tb: float | None, source: Source) -> bool:
    """Whether a vapor pressure contradicts the normal boiling point, which puts it behind the other sources."""
    psat, low, high = source
    return Tb is not None and low <= Tb <= high and not 0.9 < psat(Tb) / ATMOSPHERE < 1.1


def _fades(source: Source) -> bool:
    """Whether a heat of vaporization falls towards the critical point about as Watson's rule says."""
    hvap, _, Tc = source
    return 0.2 * hvap(0.7 * Tc) < hvap(0.98 * Tc) < 0.7 * hvap(0.7 * Tc)


def _rows(table: Any, cas: str, columns: str) -> list[list[float]]:
    """The compound's row, in a list that is empty if the row is absent or incomplete."""
    if cas not in table.index:
        return []
    return table.loc[[cas], columns.split()].dropna().astype(float).to_numpy().tolist()[:1]


def _curve(function: Any, *coefficients: float) -> Curve:
    return lambda T: function(T, *coefficients)


def _vapor_pressures(cas: str) -> Iterator[Source]:
    """Each table's curve with its range, the best first."""
    from chemicals import EQ101
    from chemicals import vapor_pressure as tables

    for low, Tc, *rest in _rows(tables.Psat_data_WagnerPoling, cas, "Tmin Tc Pc A B C D"):
        yield _curve(tables.Wagner, Tc, *rest), low, Tc
    for low, Tc, *rest in _rows(tables.Psat_data_VDI_PPDS_3, cas, "Tm Tc Pc A B C D"):
        yield _curve(tables.Wagner, Tc, *rest), low, Tc
    for low, high, *rest in _rows(tables.Psat_data_Perrys2_8, cas, "Tmin Tmax C1 C2 C3 C4 C5"):
        yield _curve(EQ101, *rest), low, high
    for low, Tc, *rest in _rows(tables.Psat_data_WagnerMcGarry, cas, "Tmin Tc Pc A B C D"):
        yield _curve(tables.Wagner_original, Tc, *rest), low, Tc
    for low, high, *rest in _rows(tables.Psat_data_AntoinePoling, cas, "Tmin Tmax A B C"):
        yield _curve(tables.Antoine, *rest), low, high


def _heat_capacities(cas: str) -> Iterator[Source]:
    from chemicals import heat_capacity as tables

    for low, high, *rest in _rows(tables.TRC_gas_data, cas, "Tmin Tmax a0 a1 a2 a3 a4 a5 a6 a7"):
        yield _curve(tables.TRCCp, *rest), max(low, 50), min(high, 3000)
    if shomate := tables.WebBook_Shomate_gases.get(cas):
        yield shomate.calculate, shomate.Tmin, min(shomate.Tmax, max(3000, 2 * shomate.Tmin))
    for low, high, *rest in _rows(tables.Cp_data_Poling, cas, "Tmin Tmax a0 a1 a2 a3 a4"):
        yield _curve(tables.Poling, *rest), low, high


def _latent_heats(cas: str) -> Iterator[Source]:
    from chemicals import EQ106
    from chemicals import phase_change as tables

    for low, Tc, *rest in _rows(tables.phase_change_data_Perrys2_150, cas, "Tmin Tc C1 C2 C3 C4"):
        yield _curve(EQ106, Tc, *rest), low, Tc
    for Tc, *rest in _rows(tables.phase_change_data_VDI_PPDS_4, cas, "Tc A B C D E"):
        yield _curve(tables.PPDS12, Tc, *rest), 0.4 * Tc, Tc


def _liquid_volumes(cas: str) -> Iterator[Source]:
    from chemicals import volume as tables
    from chemicals.dippr import EQ105_reciprocal

    for low, *rest in _rows(tables.rho_data_Perry_8E_105_l, cas, "Tmin C1 C2 C3 C4"):
        yield _curve(EQ105_reciprocal, *rest), low, rest[2]
    for mass, Tc, *rest in _rows(tables.rho_data_VDI_PPDS_2, cas, "MW Tc rhoc A B C D"):
        yield _curve(tables.volume_VDI_PPDS, Tc, *rest, mass), 0.42 * Tc, Tc
