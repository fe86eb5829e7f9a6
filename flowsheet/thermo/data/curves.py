"""The published curves that the `chemicals` library holds for a compound, in order of preference."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from chemicals import Lastovka_Shaw, dippr, heat_capacity, molecular_weight, phase_change, vapor_pressure, volume

from flowsheet.thermo.correlations import REFERENCE_T, Curve
from flowsheet.thermo.data import tables
from flowsheet.thermo.data.evidence import Claim, Source
from flowsheet.thermo.data.tables import chemsep_rows, numbers, rows, shomate_ranges

_POLING_WAGNER = "Vapor Pressure/Wagner Collection Poling.tsv"
_MCGARRY_WAGNER = "Vapor Pressure/Wagner Original McGarry.tsv"
_POLING_ANTOINE = "Vapor Pressure/Antoine Collection Poling.tsv"
_POLING_CP = "Heat Capacity/PolingDatabank.tsv"
_PERRY_LIQUID_CP = "Heat Capacity/Perry_Table_2-153_DIPPR_100.tsv"
_PERRY_HVAP = "Phase Change/Table 2-150 Heats of Vaporization of Inorganic and Organic Liquids.tsv"
_VDI_HVAP = "Phase Change/VDI PPDS Enthalpies of vaporization.tsv"
_PERRY_DENSITY = "Density/Perry Parameters 105.tsv"
_VDI_DENSITY = "Density/VDI PPDS Density of Saturated Liquids.tsv"

_ROOM_T = 293.15  # K

_POLING = Source("Poling", 1.2)
_POLING_GAS = Source("Poling", 0.65, "TRC")  # a refit of TRC's data, so the less likely of the two to be right
_VDI = Source("VDI Heat Atlas")
_PERRY = Source("Perry's Handbook", 1, "DIPPR")
_CHEMSEP = Source("ChemSep", 1, "DIPPR")
_CRC = Source("CRC Handbook", 1.2, is_witness=True)
ANTOINE = Source("Poling (Antoine)", 1, "Poling")


@dataclass(frozen=True)
class Span:
    """A curve in SI, and its range of temperature."""

    curve: Curve
    low: float
    high: float


Claims = Iterator[Claim[Span]]


def vapor_pressures(cas: str) -> Claims:
    for low, Tc, *rest in rows(_POLING_WAGNER, cas, "Tmin Tc Pc A B C D"):
        yield Claim(Span(_curve(vapor_pressure.Wagner, Tc, *rest), low, Tc), _POLING)
    for low, Tc, *rest in rows(tables.VDI_PSAT, cas, "Tm Tc Pc A B C D"):
        yield Claim(Span(_curve(vapor_pressure.Wagner, Tc, *rest), low, Tc), _VDI)
    for low, high, *rest in rows(tables.PERRY_PSAT, cas, "Tmin Tmax C1 C2 C3 C4 C5"):
        yield Claim(Span(_curve(dippr.EQ101, *rest), low, high), _PERRY)
    for low, Tc, *rest in rows(_MCGARRY_WAGNER, cas, "Tmin Tc Pc A B C D"):
        yield Claim(Span(_curve(vapor_pressure.Wagner_original, Tc, *rest), low, Tc), Source("McGarry"))
    for low, high, *rest in chemsep_rows(cas, "VaporPressure", "101", "Tmin Tmax A B C D E"):
        yield Claim(Span(_curve(dippr.EQ101, *rest), low, high), _CHEMSEP)
    for low, high, *rest in rows(_POLING_ANTOINE, cas, "Tmin Tmax A B C"):
        yield Claim(Span(_curve(vapor_pressure.Antoine, *rest), low, high), ANTOINE)


def measured_vapor_pressures(cas: str) -> Claims:
    """Their ranges are too short to use, but they can bear out a boiling point."""
    for low, high, *rest in rows("Vapor Pressure/Landolt_antoine_V20.tsv", cas, "Tmin Tmax A B C"):
        psat = _curve(vapor_pressure.Antoine, *rest, math.e)
        yield Claim(Span(psat, low, high), Source("Landolt-Börnstein", 0.75, is_witness=True))


def heat_capacities(cas: str, atoms: dict[str, float]) -> Claims:
    """Of the ideal gas."""
    for low, high, *rest in rows(tables.TRC, cas, "Tmin Tmax a0 a1 a2 a3 a4 a5 a6 a7"):
        yield Claim(Span(_curve(heat_capacity.TRCCp, *rest), max(low, 50), min(high, 3000)), Source("TRC", 1.8, "TRC"))
    if ranges := [heat_capacity.ShomateRange(tuple(rest), low, high) for low, high, *rest in shomate_ranges(cas)]:
        shomate = heat_capacity.PiecewiseHeatCapacity(ranges)
        span = Span(shomate.calculate, shomate.Tmin, min(shomate.Tmax, max(3000, 2 * shomate.Tmin)))
        yield Claim(span, Source("NIST WebBook", 1.8))
    for low, high, *rest in rows(_POLING_CP, cas, "Tmin Tmax a0 a1 a2 a3 a4"):
        yield Claim(Span(_curve(heat_capacity.Poling, *rest), low, high), _POLING_GAS)
    for low, high, *rest in chemsep_rows(cas, "IdealGasHeatCapacityCp", "16", "Tmin Tmax A B C D E"):
        yield Claim(Span(_curve(_chemsep_cp, *rest), max(low, 50), high), _CHEMSEP)
    for cp in numbers(tables.CRC_STANDARD, cas, "Cpg"):
        yield Claim(_point(REFERENCE_T, cp), _CRC)
    for cp in numbers(_POLING_CP, cas, "Cpg"):
        yield Claim(_point(REFERENCE_T, cp), replace(_POLING_GAS, is_witness=True))
    for coefficients in rows(tables.JOBACK, cas, "Cpg0 Cpg1 Cpg2 Cpg3"):
        joback = Source("Joback", 0.5, slack=3, is_estimate=True)
        yield Claim(Span(_curve(dippr.EQ100, *coefficients), 250, 1200), joback)
    if {"C", "H"} <= atoms.keys() <= {"C", "H", "N", "O", "S"}:
        by_formula = Source("Lastovka-Shaw", 0.45, slack=3, is_estimate=True, is_witness=True)
        yield Claim(Span(lastovka_shaw(atoms), 250, 1200), by_formula)


def lastovka_shaw(atoms: dict[str, float]) -> Curve:
    """The ideal-gas heat capacity of an organic compound, from its formula."""
    mass = molecular_weight(atoms)
    return partial(Lastovka_Shaw, similarity_variable=sum(atoms.values()) / mass, MW=mass)


def liquid_heat_capacities(cas: str) -> Claims:
    for low, high, *per_kmol in rows(_PERRY_LIQUID_CP, cas, "Tmin Tmax A B C D E"):
        yield Claim(
            Span(_curve(dippr.EQ100, *(value / 1000 for value in per_kmol)), low, high), replace(_PERRY, weight=1.8)
        )
    for low, high, *rest in chemsep_rows(cas, "LiquidHeatCapacityCp", "16", "Tmin Tmax A B C D E"):
        yield Claim(Span(_curve(_chemsep_cp, *rest), low, high), _CHEMSEP)
    for cp in numbers(tables.CRC_STANDARD, cas, "Cpl"):
        yield Claim(_point(REFERENCE_T, cp), replace(_CRC, weight=0.5))


def latent_heats(cas: str) -> Claims:
    """Each range ends at the critical temperature."""
    for low, Tc, *rest in rows(_PERRY_HVAP, cas, "Tmin Tc C1 C2 C3 C4"):
        yield Claim(Span(_curve(dippr.EQ106, Tc, *rest), low, Tc), _PERRY)
    for Tc, *rest in rows(_VDI_HVAP, cas, "Tc A B C D E"):
        yield Claim(Span(_curve(phase_change.PPDS12, Tc, *rest), 0.4 * Tc, Tc), _VDI)
    for low, Tc, per_kmol, *rest in chemsep_rows(
        cas, "HeatOfVaporization", "106", "Tmin CriticalTemperature A B C D E"
    ):
        yield Claim(Span(_curve(dippr.EQ106, Tc, per_kmol / 1000, *rest), low, Tc), _CHEMSEP)


def measured_latent_heats(cas: str) -> Claims:
    for Tb, heat in rows(tables.CRC_HVAP, cas, "Tb HvapTb"):
        yield Claim(_point(Tb, heat), _CRC)


def liquid_volumes(cas: str, molar_mass: float) -> Claims:
    """Each range ends at the critical temperature."""
    for low, density, Z, Tc, power in rows(_PERRY_DENSITY, cas, "Tmin C1 C2 C3 C4"):
        yield Claim(Span(_curve(dippr.EQ105_reciprocal, density, Z, Tc, power), low, Tc), _PERRY)
    for mass, Tc, *rest in rows(_VDI_DENSITY, cas, "MW Tc rhoc A B C D"):
        yield Claim(Span(_curve(volume.volume_VDI_PPDS, Tc, *rest, mass), 0.42 * Tc, Tc), _VDI)
    for low, in_kmol, Z, Tc, power in chemsep_rows(cas, "LiquidDensity", "105", "Tmin A B C D"):
        yield Claim(Span(_curve(dippr.EQ105_reciprocal, 1000 * in_kmol, Z, Tc, power), low, Tc), _CHEMSEP)
    for Tm, Tb, density in rows(tables.CRC_ORGANIC, cas, "Tm Tb rho"):
        if Tm < _ROOM_T < Tb:  # else it is the solid's, or at a temperature that the table does not state
            yield Claim(_point(_ROOM_T, molar_mass / density), replace(_CRC, weight=0.65))


def _point(T: float, value: float) -> Span:
    return Span(lambda _: value, T, T)


def _curve(function: Callable[..., float], *coefficients: float) -> Curve:
    return lambda T: function(T, *coefficients)


def _chemsep_cp(T: float, A: float, B: float, C: float, D: float, E: float) -> float:
    return (A + math.exp(B / T + C + D * T + E * T**2)) / 1000
