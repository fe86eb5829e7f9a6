"""The same plant or equations, written in other units, must give the same answer.

The units of the values, of `default_units`, of `set`, of meters and of data headers are each drawn at random. Every
conversion, also of the results from the units that they are labelled with, uses the table here and not the product's.
"""

from __future__ import annotations

import math
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import flowsheet as fs
from benchmarks.families import Finding, judged

FAMILY = "another scale"
QUICK, LONG = 12, 600

TOLERANCE = 1e-6
POUND, FOOT, INCH, GALLON, GRAVITY, ATM, BTU = 0.45359237, 0.3048, 0.0254, 3.785411784e-3, 9.80665, 101_325, 1055.056
PSI, HOUR, DAY, GAS_CONSTANT = POUND * GRAVITY / INCH**2, 3600, 86_400, 8.314462618
NM3, SCF = ATM / (GAS_CONSTANT * 273.15), ATM * FOOT**3 / (GAS_CONSTANT * 519.67 / 1.8)

# The size in SI of each unit of each kind.
SIZES = {
    "flow": {
        "kmol/h": 1e3 / HOUR,
        "lbmol/hr": 1e3 * POUND / HOUR,
        "kNm3/h": 1e3 * NM3 / HOUR,
        "MMscfd": 1e6 * SCF / DAY,
    },
    "mass_flow": {"kg/h": 1 / HOUR, "t/h": 1e3 / HOUR, "kpph": 1e3 * POUND / HOUR, "tpd": 1e3 / DAY, "lbs/s": POUND},
    "volume_flow": {"m^3/h": 1 / HOUR, "Am3/h": 1 / HOUR, "gpm": GALLON / 60, "kbpd": 42e3 * GALLON / DAY},
    "volume": {"L": 1e-3, "cc": 1e-6, "gal": GALLON, "in3": INCH**3},
    "temperature": {"K": 1, "degC": 1, "°C": 1, "degF": 1 / 1.8, "degR": 1 / 1.8},
    "pressure": {"bar": 1e5, "barg": 1e5, "psia": PSI, "psig": PSI, "kPag": 1e3, "MPa": 1e6, "kg/cm2g": 1e4 * GRAVITY},
    "power": {
        "kW": 1e3,
        "MW": 1e6,
        "MMBtu/h": 1e6 * BTU / HOUR,
        "Gcal/h": 4.184e9 / HOUR,
        "hp": 550 * FOOT * PSI * INCH**2,
    },
    "heat_capacity": {"kJ/kg-K": 1e3, "Btu/lb-F": 1.8 * BTU / POUND, "kcal/(kg*degC)": 4184},
    "speed": {"rpm": 1 / 60, "Hz": 1, "rev/min": 1 / 60},
    "rise": {"K": 1, "degR": 1 / 1.8, "delta_degC": 1, "delta_degF": 1 / 1.8},
    "drop": {"bar": 1e5, "psi": PSI, "psid": PSI, "kPa": 1e3, "inH2O": 1e3 * GRAVITY * INCH, "kg/cm2": 1e4 * GRAVITY},
}
SIZE = {unit: size for units in SIZES.values() for unit, size in units.items()}
ZEROS = {"degC": 273.15, "°C": 273.15, "degF": 459.67 / 1.8, **dict.fromkeys(("barg", "psig", "kPag", "kg/cm2g"), ATM)}
# A difference may be written on the scale of what it is a difference of.
SCALE_OF = {"rise": "temperature", "drop": "pressure"}


@dataclass
class Writer:
    """Writes SI values in units drawn at random."""

    random: np.random.Generator

    def unit(self, kind: str) -> str:
        return str(self.random.choice(list(SIZES[kind])))

    def any_unit(self, kind: str) -> str:
        return self.unit(SCALE_OF[kind] if kind in SCALE_OF and self.random.random() < 0.5 else kind)

    def number(self, value: float, kind: str, unit: str) -> float:
        return float((value - (0 if kind in SCALE_OF else ZEROS.get(unit, 0))) / SIZE[unit])

    def text(self, value: float, kind: str, unit: str = "") -> str:
        unit = unit or self.any_unit(kind)
        return f"{self.number(value, kind, unit)!r} {unit}"

    def defaults(self) -> dict[str, str]:
        kinds = ("flow", "mass_flow", "volume_flow", "temperature", "pressure", "power")
        return {kind: self.unit(kind) for kind in kinds if self.random.random() < 0.7}


def trial(seed: int) -> Finding:
    writer = Writer(np.random.default_rng(seed))
    return (_own_equations, _metered, _plant)[seed % 3](writer)


def _compared(found: dict[str, tuple[float, str]], expected: dict[str, float], warnings: list[str]) -> Finding:
    """Each result is read by its label alone, so a difference that is labelled degC comes out wrong."""
    faults = []
    for name, (number, unit) in found.items():
        value = number * SIZE[unit] + ZEROS.get(unit, 0)
        if not math.isclose(value, expected[name], rel_tol=TOLERANCE):
            faults.append(f"{name} is {number:.8g} {unit}, which is {value:.8g} in SI, and not {expected[name]:.8g}")
    return judged("; ".join(faults), warnings)


def _own_equations(write: Writer) -> Finding:
    """A displacement pump feeds a heater. The answer is in closed form."""
    speed, swept, cp, inlet, rise, loss, suction, head, drop = write.random.uniform(
        [5, 1e-4, 2e3, 280, 5, 1, 1.2e5, 3e5, 1e4], [50, 2e-3, 4e3, 360, 60, 4, 5e5, 9e5, 9e4]
    )
    kinds = {"q": "volume_flow", "outlet": "temperature", "far": "temperature", "duty": "power", "P": "pressure"}
    kinds |= {"work": "power"}
    anchor = str(write.random.choice(["degC", "degF"])), str(write.random.choice(["barg", "psig", "psia"]))
    plant = fs.Flowsheet(
        parameters={
            "n": write.text(1.0, "speed"),
            "swept": write.text(swept, "volume"),
            "cp": write.text(cp, "heat_capacity"),
            "inlet": write.text(inlet, "temperature", anchor[0]),
            "rise": write.text(1.0, "rise", write.unit("rise")),
            "suction": write.text(suction, "pressure", anchor[1]),
            "head": write.text(1e5, "drop", write.unit("drop")),
        },
        variables={name: {"unit": write.unit(kind)} for name, kind in kinds.items()},
        equations=[
            "q = swept * n",
            "outlet = inlet + rise",
            f"far = inlet + rise - {_bracketed(write.text(loss, 'rise', write.unit('rise')))}",
            "duty = 900 [kg/m3] * q * cp * (outlet - inlet)",
            f"P - suction = head - {_bracketed(write.text(drop, 'drop', write.unit('drop')))}",
            "work = q * head",
        ],
    )
    settings = {"n": write.text(speed, "speed"), "rise": write.text(rise, "rise"), "head": write.text(head, "drop")}
    result, flow = fs.solve(plant, set=settings), swept * speed
    expected = {"q": flow, "outlet": inlet + rise, "far": inlet + rise - loss, "duty": 900 * flow * cp * rise}
    expected |= {"P": suction + head - drop, "work": flow * head}
    return _compared({name: (result[name], result.units[name]) for name in kinds}, expected, result.warnings)


def _bracketed(text: str) -> str:
    return "{} [{}]".format(*text.split(" ", 1))


def _metered(write: Writer) -> Finding:
    """Three flows at a node, and two temperatures with their difference, from a file, against least squares."""
    measured = ["a.flow", "b.flow", "c.flow", "hot", "cold", "hot - cold"]
    kinds = ["mass_flow"] * 3 + ["temperature", "temperature", "rise"]
    sigmas = write.random.uniform(0.1, 0.5, 6)
    readings = np.array([30, 10, 20, 380, 330, 50]) + sigmas * write.random.uniform(-0.5, 0.5, 6)
    meters, headers, cells = {}, [], []
    for number, (name, kind) in enumerate(zip(measured, kinds, strict=True)):
        tag, unit = f"M{number}", write.any_unit(kind)
        sigma = write.text(sigmas[number], "mass_flow" if kind == "mass_flow" else "rise")
        meters[tag] = {"of": name, "unit": unit, "sigma": sigma}
        stated = write.any_unit(kind) if write.random.random() < 0.7 else ""
        headers.append(f"{tag} [{stated.upper() if write.random.random() < 0.5 else stated}]" if stated else tag)
        cells.append(repr(write.number(readings[number], kind, stated or unit)))
    scale = {"unit": str(write.random.choice(["degC", "degF"]))}
    plant = fs.Flowsheet(
        default_units={"flow": write.unit("mass_flow"), "temperature": write.unit("temperature")},
        units={"N": {"type": "node", "in": "a", "out": ["b", "c"]}},
        variables={"hot": scale, "cold": scale},
        meters=meters,
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        path.write_text(f"{','.join(headers)}\n{','.join(cells)}\n", encoding="utf-8")
        result = fs.reconcile(plant, path)
    balances, variances = np.array([[1, -1, -1, 0, 0, 0], [0, 0, 0, 1, -1, -1]]), np.diag(sigmas**2)
    gain = variances @ balances.T @ np.linalg.inv(balances @ variances @ balances.T)
    expected = dict(zip(meters, readings - gain @ balances @ readings, strict=True))
    found = {tag: (result.rows[0].meters[tag]["reconciled"], result.units[tag]) for tag in meters}
    return _compared(found, expected, result.warnings)


def _plant(write: Writer) -> Finding:
    """A heater, a valve and a flash drum, against the same plant in SI."""
    values = write.random.uniform([1, 300, 10e5, 385, 2e4, 1.1e5], [20, 340, 14e5, 410, 9e4, 1.6e5]).tolist()
    kinds = ("mass_flow", "temperature", "pressure", "temperature", "drop", "pressure")
    in_si = {"flow": "mol/s", "mass_flow": "kg/s", "volume_flow": "m^3/s", "temperature": "K", "pressure": "Pa"}
    in_si |= {"power": "W"}

    def solved(defaults: dict[str, str], texts: list[str]) -> fs.Result:
        mass_flow, T, P, hot, drop, low = texts
        plant = fs.Flowsheet(
            default_units=defaults,
            components=["pentane", "heptane"],
            streams={"feed": {"mass_flow": mass_flow, "T": T, "P": P, "w": {"pentane": "40 wt%", "heptane": 0.6}}},
            units={
                "E": {"type": "heater", "in": "feed", "out": "hot", "T": hot, "dP": drop},
                "V": {"type": "valve", "in": "hot", "out": "low", "P": "1 bar"},
                "D": {"type": "flash", "in": "low", "out": {"vapor": "gas", "liquid": "oil"}, "duty": "0 kW"},
            },
        )
        return fs.sweep(plant, {"V.P": [low]}, of=names)

    names = ["E.duty", "V.dP", "D.T", "D.P", "gas.flow", "gas.volume_flow", "oil.mass_flow", "hot.T - D.T"]
    plain = [f"{value!r} {in_si[SCALE_OF.get(kind, kind)]}" for value, kind in zip(values, kinds, strict=True)]
    reference = solved(in_si, plain)
    result = solved(write.defaults(), [write.text(value, kind) for value, kind in zip(values, kinds, strict=True)])
    found = {name: (result[name][0], result.units[name]) for name in names}
    return _compared(found, {name: reference[name][0] for name in names}, result.warnings)
