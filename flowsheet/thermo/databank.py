"""Pure-component data from the `chemicals` library and binary parameters from `thermo`, as plain data in SI."""

from __future__ import annotations

import json
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from flowsheet.thermo import correlations
from flowsheet.thermo.cache import remembered
from flowsheet.thermo.correlations import REFERENCE_T, Curve

Record = dict[str, Any]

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
        entries = json.loads(path.read_text(encoding="utf-8"))["data"]
        return {pair: entry for pair, entry in entries.items() if set(pair.split()) <= set(cas_numbers)}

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
        "Tb": chemicals.Tb(cas),
        "heat_of_formation": chemicals.Hfg(cas),
        "psat": next((correlations.fit_psat(*source) for source in _vapor_pressures(cas)), None),
        "cp": next((correlations.fit_cp(*source) for source in _heat_capacities(cas)), None),
        "heat_of_vaporization": next((correlations.fit_hvap(*source) for source in _latent_heats(cas)), None),
        "liquid_density": _liquid_volume(cas),
    }
    entropy = chemicals.S0g(cas)
    elements = [(chemicals.periodic_table[e].S0, n / 2 if e in _DIATOMIC else n) for e, n in record["atoms"].items()]
    if None not in (entropy, record["heat_of_formation"], *(s for s, _ in elements)):
        entropy -= sum(s * n for s, n in elements)
        record["gibbs_of_formation"] = record["heat_of_formation"] - REFERENCE_T * entropy
    return {key: value for key, value in record.items() if value is not None}


def _rows(table: Any, cas: str, columns: str) -> list[list[float]]:
    """The compound's row, in a list that is empty if the row is absent or incomplete."""
    if cas not in table.index:
        return []
    return table.loc[[cas], columns.split()].dropna().astype(float).to_numpy().tolist()[:1]


def _curve(function: Any, *coefficients: float) -> Curve:
    return lambda T: function(T, *coefficients)


def _vapor_pressures(cas: str) -> Iterator[tuple[Curve, float, float]]:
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


def _heat_capacities(cas: str) -> Iterator[tuple[Curve, float, float]]:
    from chemicals import heat_capacity as tables

    for low, high, *rest in _rows(tables.TRC_gas_data, cas, "Tmin Tmax a0 a1 a2 a3 a4 a5 a6 a7"):
        yield _curve(tables.TRCCp, *rest), max(low, 50), min(high, 3000)
    if shomate := tables.WebBook_Shomate_gases.get(cas):
        yield shomate.calculate, shomate.Tmin, min(shomate.Tmax, max(3000, 2 * shomate.Tmin))
    for low, high, *rest in _rows(tables.Cp_data_Poling, cas, "Tmin Tmax a0 a1 a2 a3 a4"):
        yield _curve(tables.Poling, *rest), low, high


def _latent_heats(cas: str) -> Iterator[tuple[Curve, float, float]]:
    from chemicals import EQ106
    from chemicals import phase_change as tables

    for low, Tc, *rest in _rows(tables.phase_change_data_Perrys2_150, cas, "Tmin Tc C1 C2 C3 C4"):
        yield _curve(EQ106, Tc, *rest), low, Tc
    for Tc, *rest in _rows(tables.phase_change_data_VDI_PPDS_4, cas, "Tc A B C D E"):
        yield _curve(tables.PPDS12, Tc, *rest), 0.4 * Tc, Tc


def _liquid_volume(cas: str) -> list[float] | None:
    from chemicals import volume as tables

    for density, Z, Tc, exponent in _rows(tables.rho_data_Perry_8E_105_l, cas, "C1 C2 C3 C4"):
        return [Tc, 1 / density, Z, exponent]
    for mass, Tc, *rest in _rows(tables.rho_data_VDI_PPDS_2, cas, "MW Tc rhoc A B C D"):
        return correlations.fit_liquid_volume(_curve(tables.volume_VDI_PPDS, Tc, *rest, mass), 0.42 * Tc, Tc)
    return None
