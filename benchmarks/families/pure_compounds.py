"""A compound's properties, against what the `chemicals` library gives by each of its methods.

The product weighs its tables. The reference here is their plain median, together with data from which the product
takes no value: the Antoine equations of Landolt-Börnstein and the WebBook, the tabulated Gibbs energies, the heat
capacities and latent heats at 25 degC, and the molar volumes of CAS Common Chemistry. Tables have misprints, so a value
is wrong if it is far from the median and from each of those. Seeds up to `len(compounds())` give every compound once.
"""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator
from functools import cache

import chemicals
import numpy as np
from chemicals import critical, data_reader, heat_capacity, miscdata, phase_change, vapor_pressure

import flowsheet as fs
from benchmarks.families import Finding, judged
from flowsheet.thermo.data.curve_choice import boiling_temperature, sound
from flowsheet.thermo.data.curves import Claims, heat_capacities, liquid_volumes, vapor_pressures
from flowsheet.thermo.data.tables import chemsep_numbers

FAMILY = "another table"
QUICK, LONG = 6, 600

MODELS = ("peng-robinson", "srk", "ideal")
ESTIMATES = {"JOBACK", "TRC"}  # the library gives TRC's heat of formation at 0 K
ATMOSPHERE, VACUUM = 101325.0, 2e4  # Pa
T0 = 298.15  # K


@cache
def compounds() -> list[str]:
    """Those of industry: Pina-Martinez's table of critical points, and Perry's of vapor pressures."""
    numbers = {
        chemicals.int_to_CAS(int(str(cas).replace("-", ""))) for cas in critical.critical_data_PinaMartines.index
    }
    return (
        np.random.default_rng(0).permutation(sorted(numbers | set(vapor_pressure.Psat_data_Perrys2_8.index))).tolist()
    )


def trial(seed: int) -> Finding:
    cas = compounds()[seed % len(compounds())]
    model = MODELS[(seed + seed // len(compounds())) % len(MODELS)]
    # A reaction at equilibrium with a twin brings out the doubts of the properties of formation.
    plant = fs.Flowsheet(
        components={"A": {"cas": cas}, "twin": {"cas": cas}},
        thermo={"model": model},
        reactions={"r": "A <=> twin"},
        streams={"s": {"flow": "1 kmol/h", "T": "500 K", "P": "1 Pa", "x": {"A": 1}}},
        units={"R": {"type": "equilibrium_reactor", "in": "s", "out": "p", "T": "500 K"}},
    )
    checked = fs.check(plant, properties=True)
    data = {row["property"]: row for row in checked.properties if row["of"] == "A"}
    faults = [*_boiling_faults(cas, model), *_property_faults(cas, data)]
    warnings = [warning for warning in checked.warnings if "twin" not in warning]
    if faults:  # each must be named by a warning of its own
        bearing = [[warning for warning in warnings if any(word in warning for word in words)] for _, words in faults]
        warnings = list(dict.fromkeys(sum(bearing, []))) if all(bearing) else []
    return judged("; ".join(f"{cas}, {model}: {fault}" for fault, _ in faults), warnings)


def _boiling_faults(cas: str, model: str) -> Iterator[tuple[str, tuple[str, ...]]]:
    words = ("Tb", "Tc", "Pc", "omega", "psat")
    listed = [chemicals.Tb(cas, method) for method in chemicals.Tb_methods(cas) if method not in ESTIMATES]
    listed += chemsep_numbers(cas, "NormalBoilingPointTemperature")
    listed += filter(None, (boiling_temperature(claim.value) for claim in sound(vapor_pressures(cas))))
    if listed and (chemicals.Tm(cas) or 0) > np.median(listed):
        return  # it sublimes
    for P, tolerance in ((ATMOSPHERE, 0.012), (VACUUM, 0.025)):
        unread = _antoine_temperatures(cas, P)
        references = unread + (listed if P == ATMOSPHERE else [])
        if P == ATMOSPHERE and "HEOS" in chemicals.Tb_methods(cas):
            references = unread = [chemicals.Tb(cas, "HEOS")]  # a reference equation of state settles it
        if len(references) > 1 or (references and P == ATMOSPHERE):
            stream = {"flow": "1 kmol/h", "P": f"{P} Pa", "vapor_fraction": 0, "x": {"A": 1}}
            T = fs.solve(fs.Flowsheet(components={"A": {"cas": cas}}, thermo=model, streams={"s": stream}))["s.T"]
            if _is_far(T, references, unread, max(tolerance * T, 2)):
                yield f"boils at {T:.1f} K under {P:.0f} Pa, against {np.round(references, 1)}", words


def _property_faults(cas: str, data: dict[str, dict]) -> Iterator[tuple[str, tuple[str, ...]]]:
    crc, janaf = heat_capacity.CRC_standard_data, data_reader.data_source("JANAF_1998.tsv")
    heats = [chemicals.Hfg(cas, method) / 1e3 for method in chemicals.Hfg_methods(cas) if method not in ESTIMATES]
    heats += [per_kmol / 1e6 for per_kmol in chemsep_numbers(cas, "HeatOfFormation")]
    evaluated = [
        chemicals.Hfg(cas, method) / 1e3 for method in chemicals.Hfg_methods(cas) if method in ("ATCT_G", "CRC")
    ]
    # The heat of formation is judged apart, so each table's Gibbs energy is moved to the product's heat.
    heat = data["heat_of_formation"]["value"]
    gibbs = [
        heat + (G - H) / 1e3
        for table in (crc, janaf)
        for G in _cells(table, cas, "Gfg")
        for H in _cells(table, cas, "Hfg")
    ]
    unread_cp = [value for table in (heat_capacity.Cp_data_Poling, janaf) for value in _cells(table, cas, "Cpg")]
    latent = [
        value / 1e3
        for table in (phase_change.Hvap_data_CRC, phase_change.Hvap_data_Gharagheizi)
        for value in _cells(table, cas, "Hvap298")
    ]
    densities = [1e-3 / volume for volume in _cells(miscdata.common_chemistry_data, cas, "Vml")]
    mass = data["molar_mass"]["value"]
    other_densities = [rho / mass for rho in _cells(miscdata.CRC_organic_data, cas, "rho")]
    other_densities += [1e-3 / volume for volume in _at_25_degrees(liquid_volumes(cas, mass / 1000))]
    for key, references, unread, absolute, relative in (
        ("heat_of_formation", heats, evaluated, 15, 0),
        ("gibbs_of_formation", gibbs + [heat + term for term in _entropy_terms(cas)], gibbs, 10, 0),
        ("cp", unread_cp + _cells(crc, cas, "Cpg") + _at_25_degrees(heat_capacities(cas, {})), unread_cp, 0, 0.1),
        ("heat_of_vaporization", latent, latent, 0, 0.15),
        (
            "liquid_density",
            densities + other_densities,
            densities,
            0,
            0.08,
        ),
    ):
        is_solid = key in ("heat_of_vaporization", "liquid_density") and (chemicals.Tm(cas) or 0) > T0
        if key in data and data[key]["T"] in (None, T0) and references and not is_solid:
            value = data[key]["value"]
            if _is_far(value, references, unread, absolute + relative * abs(value)):
                yield f"{key} is {value:.4g}, against {np.round(references, 1)}", (key,)


def _is_far(value: float, references: list[float], unread: list[float], tolerance: float) -> bool:
    """With an even count of references, anything between the middle two is a median."""
    median = np.clip(value, statistics.median_low(references), statistics.median_high(references))
    return all(abs(value - reference) > tolerance for reference in (median, *unread))


def _at_25_degrees(claims: Claims) -> list[float]:
    spans = [claim.value for claim in sound(claims) if not (claim.source.is_estimate or claim.source.is_witness)]
    return [span.curve(T0) for span in spans if span.low <= T0 < span.high]


def _entropy_terms(cas: str) -> list[float]:
    """G - H of formation in kJ/mol, from each absolute entropy. Seven elements are counted as X2."""
    atoms = chemicals.nested_formula_parser(chemicals.search_chemical(cas).formula)
    if not all(element in chemicals.periodic_table for element in atoms):
        return []
    diatomic = ("H", "N", "O", "F", "Cl", "Br", "I")
    elements = sum((chemicals.periodic_table[e].S0 or 0) * n / (2 if e in diatomic else 1) for e, n in atoms.items())
    entropies = [chemicals.S0g(cas, method) for method in chemicals.S0g_methods(cas)]
    entropies += [per_kmol / 1e3 for per_kmol in chemsep_numbers(cas, "AbsEntropy")]
    return [-T0 * (entropy - elements) / 1e3 for entropy in entropies]


def _antoine_temperatures(cas: str, P: float) -> list[float]:
    """Both tables give ln(P/Pa) = A - B/(T + C)."""
    temperatures = []
    for table, prefix in ((vapor_pressure.Psat_data_Landolt_Antoine, ""), (miscdata.webbook_data, "Antoine")):
        row = [value for column in ("A", "B", "C", "Tmin", "Tmax") for value in _cells(table, cas, prefix + column)]
        if len(row) == 5:
            A, B, C, low, high = row
            if low <= (T := B / (A - math.log(P)) - C) <= high:
                temperatures.append(T)
    return temperatures


def _cells(table, cas: str, column: str) -> list[float]:
    key = cas if cas in table.index else chemicals.CAS_to_int(cas)
    values = table.loc[[key], column].dropna().tolist() if key in table.index else []
    return [value for value in values[:1] if value]
