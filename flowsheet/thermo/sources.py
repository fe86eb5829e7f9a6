"""The published curves that the `chemicals` library holds for a compound, the best first.

Its tables load when first touched, so each function is a generator that goes no further than it is asked to.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import chemicals
from chemicals import dippr, heat_capacity, miscdata, phase_change, vapor_pressure, volume

from flowsheet.thermo.correlations import Curve

Source = tuple[Curve, float, float]  # a curve in SI, and its range of temperature


def vapor_pressures(cas: str) -> Iterator[Source]:
    tables = vapor_pressure
    for low, Tc, *rest in _rows(tables.Psat_data_WagnerPoling, cas, "Tmin Tc Pc A B C D"):
        yield _curve(tables.Wagner, Tc, *rest), low, Tc
    for low, Tc, *rest in _rows(tables.Psat_data_VDI_PPDS_3, cas, "Tm Tc Pc A B C D"):
        yield _curve(tables.Wagner, Tc, *rest), low, Tc
    for low, high, *rest in _rows(tables.Psat_data_Perrys2_8, cas, "Tmin Tmax C1 C2 C3 C4 C5"):
        yield _curve(dippr.EQ101, *rest), low, high
    for low, Tc, *rest in _rows(tables.Psat_data_WagnerMcGarry, cas, "Tmin Tc Pc A B C D"):
        yield _curve(tables.Wagner_original, Tc, *rest), low, Tc
    for low, high, *rest in _chemsep_rows(cas, "VaporPressure", "101", "Tmin Tmax A B C D E"):
        yield _curve(dippr.EQ101, *rest), low, high
    for low, high, *rest in _rows(tables.Psat_data_AntoinePoling, cas, "Tmin Tmax A B C"):
        yield _to_critical_point(cas, _curve(tables.Antoine, *rest), low, high)


def _to_critical_point(cas: str, psat: Curve, low: float, high: float) -> Source:
    """Antoine's equation holds to about 2 bar. Above its range, bend it to pass through the critical point."""
    Tc, Pc = chemicals.Tc(cas), chemicals.Pc(cas)
    if not Tc or not Pc or Tc <= high or not 0.7 < (shortfall := Pc / psat(Tc)) < 1.5:
        return psat, low, high
    return lambda T: psat(T) * shortfall ** ((max(T - high, 0) / (Tc - high)) ** 2), low, Tc


def heat_capacities(cas: str) -> Iterator[Source]:
    tables = heat_capacity
    for low, high, *rest in _rows(tables.TRC_gas_data, cas, "Tmin Tmax a0 a1 a2 a3 a4 a5 a6 a7"):
        yield _curve(tables.TRCCp, *rest), max(low, 50), min(high, 3000)
    if shomate := tables.WebBook_Shomate_gases.get(cas):
        yield shomate.calculate, shomate.Tmin, min(shomate.Tmax, max(3000, 2 * shomate.Tmin))
    for low, high, *rest in _rows(tables.Cp_data_Poling, cas, "Tmin Tmax a0 a1 a2 a3 a4"):
        yield _curve(tables.Poling, *rest), low, high
    for low, high, *rest in _chemsep_rows(cas, "IdealGasHeatCapacityCp", "16", "Tmin Tmax A B C D E"):
        yield _curve(_chemsep_cp, *rest), max(low, 50), high


def joback_heat_capacities(cas: str) -> Iterator[Source]:
    number = chemicals.CAS_to_int(cas)
    for coefficients in _rows(miscdata.data_source("joback_predictions.tsv"), number, "Cpg0 Cpg1 Cpg2 Cpg3"):
        yield _curve(dippr.EQ100, *coefficients), 250, 1200


def liquid_heat_capacities(cas: str) -> Iterator[Source]:
    for low, high, *per_kmol in _rows(heat_capacity.Cp_data_Perry_Table_153_100, cas, "Tmin Tmax A B C D E"):
        yield _curve(dippr.EQ100, *(value / 1000 for value in per_kmol)), low, high
    for low, high, *rest in _chemsep_rows(cas, "LiquidHeatCapacityCp", "16", "Tmin Tmax A B C D E"):
        yield _curve(_chemsep_cp, *rest), low, high


def latent_heats(cas: str) -> Iterator[Source]:
    """Each range ends at the critical temperature."""
    for low, Tc, *rest in _rows(phase_change.phase_change_data_Perrys2_150, cas, "Tmin Tc C1 C2 C3 C4"):
        yield _curve(dippr.EQ106, Tc, *rest), low, Tc
    for Tc, *rest in _rows(phase_change.phase_change_data_VDI_PPDS_4, cas, "Tc A B C D E"):
        yield _curve(phase_change.PPDS12, Tc, *rest), 0.4 * Tc, Tc
    for low, per_kmol, *rest in _chemsep_rows(cas, "HeatOfVaporization", "106", "Tmin A B C D E"):
        Tc = float(_chemsep()[cas].find("CriticalTemperature").get("value"))
        yield _curve(dippr.EQ106, Tc, per_kmol / 1000, *rest), low, Tc


def liquid_volumes(cas: str) -> Iterator[Source]:
    """Each range ends at the critical temperature."""
    for low, density, Z, Tc, power in _rows(volume.rho_data_Perry_8E_105_l, cas, "Tmin C1 C2 C3 C4"):
        yield _curve(dippr.EQ105_reciprocal, density, Z, Tc, power), low, Tc
    for mass, Tc, *rest in _rows(volume.rho_data_VDI_PPDS_2, cas, "MW Tc rhoc A B C D"):
        yield _curve(volume.volume_VDI_PPDS, Tc, *rest, mass), 0.42 * Tc, Tc
    for low, in_kmol, Z, Tc, power in _chemsep_rows(cas, "LiquidDensity", "105", "Tmin A B C D"):
        yield _curve(dippr.EQ105_reciprocal, 1000 * in_kmol, Z, Tc, power), low, Tc


def common_names() -> list[str]:
    tables = vapor_pressure.Psat_data_Perrys2_8, heat_capacity.TRC_gas_data
    return [name.strip().lower() for table in tables for name in table["Chemical"]]


def _curve(function: Callable[..., float], *coefficients: float) -> Curve:
    return lambda T: function(T, *coefficients)


def _rows(table: Any, key: str | int, columns: str) -> list[list[float]]:
    """The compound's row, in a list that is empty if the row is absent or incomplete."""
    if key not in table.index:
        return []
    return table.loc[[key], columns.split()].dropna().astype(float).to_numpy().tolist()[:1]


@cache
def _chemsep() -> dict[str, Any]:
    """Kooijman and Taylor's ChemSep databank, which `chemicals` ships but has no reader for."""
    files = sorted(Path(miscdata.folder).glob("ChemSep*.xml"))
    compounds: Any = ElementTree.parse(files[-1]).getroot() if files else []
    return {entry.get("value"): compound for compound in compounds for entry in compound.findall("CAS")}


def _chemsep_rows(cas: str, tag: str, equation: str, columns: str) -> list[list[float]]:
    entries = _chemsep()[cas].findall(f"{tag}/*") if cas in _chemsep() else []
    row = {entry.tag: entry.get("value") for entry in entries}
    return [[float(row.get(column, 0)) for column in columns.split()]] if row.get("eqno") == equation else []


def _chemsep_cp(T: float, A: float, B: float, C: float, D: float, E: float) -> float:
    return (A + math.exp(B / T + C + D * T + E * T**2)) / 1000
