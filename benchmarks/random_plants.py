"""Seeded synthetic columns and recycle flowsheets, and a check of their balances from the reported values alone.

Each plant is feasible by construction: it is specified by flows and ratios that leave every stage wet. Some are then
specified again by the purities, recoveries, temperatures or duties of that solution, and solved from nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

import flowsheet as fs

ALKANES = ["ethane", "propane", "isobutane", "butane", "isopentane", "pentane", "hexane", "heptane", "octane", "decane"]
# Components from light to heavy, the property model, and the range of pressure in bar.
MIXTURES = [
    (["benzene", "toluene", "p-xylene"], "ideal", (0.3, 3)),
    (["benzene", "toluene"], "ideal", (1, 2)),
    (["ethylbenzene", "styrene"], "ideal", (0.1, 0.3)),
    (["propylene", "propane"], "peng-robinson", (10, 20)),
    (["ethylene", "ethane"], "srk", (10, 22)),
    (["ethanol", "water"], "nrtl", (0.5, 3)),
    (["methanol", "water"], "nrtl", (1, 4)),
    (["methanol", "ethanol", "water"], "nrtl", (1, 2)),
    (["acetone", "methanol", "water"], "nrtl", (1, 2)),
    (["acetone", "chloroform", "benzene"], "nrtl", (1, 2)),
]
CLOSE_BOILING = ("ethylbenzene", "propylene", "ethylene")


@dataclass
class Case:
    """`swaps` maps a specification to the variable that is given in its place."""

    kind: str
    sections: dict[str, Any]
    swaps: dict[str, str] = field(default_factory=dict)

    def solve(self) -> Any:
        plant = fs.Flowsheet(**self.sections)
        result = fs.solve(plant)
        targets = {name: result[name] for name in self.swaps.values()}
        # A fraction within a part per billion of 0 or 1 no longer says anything about the column.
        if targets and all(min(abs(value), abs(1 - value)) > 1e-9 for value in targets.values()):
            result = fs.solve(plant, free=list(self.swaps), set=targets)
        return result


def random_case(seed: int) -> Case:
    random = np.random.default_rng(seed)
    makers = [_distillation] * 6 + [_vented, _absorber, _column_recycle, _flash_recycle]
    return makers[seed % len(makers)](random)


def _pick(random: np.random.Generator, choices: Any) -> Any:
    return choices[random.integers(len(choices))]


def _mixture(random: np.random.Generator) -> tuple[list[str], str, float]:
    if random.random() < 0.55:
        names, thermo, pressures = _pick(random, MIXTURES)
        return names, thermo, random.uniform(*pressures)
    chosen = np.sort(random.choice(len(ALKANES), random.integers(3, 8), replace=False))
    return [ALKANES[i] for i in chosen], _pick(random, ["peng-robinson", "srk"]), random.uniform(2, 15)


def _fractions(random: np.random.Generator, names: list[str]) -> dict[str, float]:
    shares = random.dirichlet(np.full(len(names), 2.0)) + 0.02
    return dict(zip(names, shares / shares.sum(), strict=True))


def _distillation(random: np.random.Generator) -> Case:
    names, thermo, P = _mixture(random)
    is_close = names[0] in CLOSE_BOILING
    stages = int(random.integers(60, 201) if is_close else random.integers(8, 51))
    flow, x, vapor = 10 ** random.uniform(0, 3.5), _fractions(random, names), _pick(random, [0, 0, 0.3, 1])
    key = int(random.integers(len(names) - 1))
    share = float(np.clip(sum(list(x.values())[: key + 1]) * random.uniform(0.9, 1.1), 0.05, 0.9))
    reflux = random.uniform(6, 20) if is_close else random.uniform(0.7, 5)
    top = _pick(random, ["distillate"] * 3 + ["vapor"])
    streams = {"feed": {"flow": flow, "P": 1.3 * P, "vapor_fraction": vapor, "x": x}, "top": {"flow": share * flow}}
    # A vapor feed can leave the reboiler nothing to do at a given reflux, so then the boil-up is given.
    heat = {"boilup": (reflux + 1) * share * flow} if vapor else {"reflux_ratio": reflux}
    column = {"type": "column", "stages": stages, "P": P, **heat}
    column |= {"in": {"feed": int(stages * random.uniform(0.3, 0.7))}, "out": {top: "top", "bottoms": "bottom"}}
    if random.random() < 0.4:
        column["P_bottom"] = P * random.uniform(1, 1.2)
    if random.random() < 0.3:
        column["efficiency"] = random.uniform(0.4, 0.9)
    if random.random() < 0.2 and top == "distillate":
        column["subcooling"] = random.uniform(2, 20)
    if random.random() < 0.2:
        streams["second"] = {"flow": 0.2 * flow, "P": 1.3 * P, "vapor_fraction": 0, "x": _fractions(random, names)}
        column["in"]["second"] = int(random.integers(2, stages))
    if random.random() < 0.2:
        streams["side"] = {"flow": 0.3 * min(share, 1 - share) * flow}
        column["out"][_pick(random, ["liquid_draws", "vapor_draws"])] = {"side": int(random.integers(2, stages))}
    light, heavy, given = names[key], names[key + 1], f"column.{next(iter(heat))}"
    swaps = [
        {},
        {given: "column.reflux_ratio" if vapor else "column.condenser_duty"},
        {given: "column.reboiler_duty"},
        {"top.flow": "column.reflux" if vapor else "column.boilup_ratio"},
        {"top.flow": f"top.x.{heavy}", given: f"bottom.x.{light}"},
        {"top.flow": f"column.recovery.top.{light}", given: f"column.recovery.bottom.{heavy}"},
        {"top.flow": f"column.T.{int(stages * (0.75 if share < sum(list(x.values())[: key + 1]) else 0.25))}"},
        {"top.flow": f"bottom.x.{light}" if share < sum(list(x.values())[: key + 1]) else f"top.x.{heavy}"},
    ]
    sections = {"components": names, "thermo": thermo, "streams": streams, "units": {"column": column}}
    return Case("distillation", sections, _pick(random, swaps))


def _vented(random: np.random.Generator) -> Case:
    """A stabiliser, whose condenser lets off a gas that it cannot condense."""
    gas, liquids = _pick(random, ["hydrogen", "nitrogen", "methane"]), ["propane", "butane", "hexane", "octane"]
    inert, stages, P = random.uniform(0.005, 0.05), int(random.integers(10, 41)), random.uniform(6, 16)
    x = {gas: inert} | {name: (1 - inert) * share for name, share in _fractions(random, liquids).items()}
    lights = 100 * (x["propane"] + x["butane"]) * random.uniform(0.7, 1.05)
    vent = min(100 * inert * random.uniform(1.5, 4), 100 * inert + 0.5 * lights)
    streams = {
        "feed": {"flow": 100, "T": random.uniform(300, 330), "P": P + 1, "x": x},
        "vent": {"flow": vent},
        "top": {"flow": lights + 100 * inert - vent},
    }
    column = {"type": "column", "stages": stages, "P": P, "reflux_ratio": random.uniform(1.5, 5)}
    column |= {"in": {"feed": stages // 2}, "out": {"vapor": "vent", "distillate": "top", "bottoms": "bottom"}}
    sections = {"components": list(x), "thermo": "peng-robinson", "streams": streams, "units": {"column": column}}
    return Case("vented", sections, _pick(random, [{}, {"vent.flow": "column.T.1"}]))


def _absorber(random: np.random.Generator) -> Case:
    """An oil absorber, a water scrubber or a gas stripper, or a reboiled stripper."""
    stages = int(random.integers(3, 25))
    column = {"type": "column", "stages": stages, "condenser": False, "reboiler": False}
    column |= {"in": {"liquid": 1, "gas": stages}, "out": {"vapor": "top", "bottoms": "bottom"}}
    thermo, P, gas, liquid = _pick(
        random,
        [
            ("peng-robinson", random.uniform(10, 50), {"methane": 0.8, "ethane": 0.1, "propane": 0.1}, {"decane": 1}),
            ("nrtl", random.uniform(1, 3), {"nitrogen": 0.96, "acetone": 0.04}, {"water": 1}),
            ("srk", random.uniform(1, 4), {"nitrogen": 1}, {"pentane": 0.1, "hexane": 0.1, "decane": 0.8}),
            ("peng-robinson", random.uniform(5, 15), {}, _fractions(random, ["ethane", "butane", "hexane", "octane"])),
        ],
    )
    streams = {"liquid": {"flow": random.uniform(50, 400), "T": random.uniform(290, 320), "P": P, "x": liquid}}
    swaps = {}
    if gas:
        streams["gas"] = {"flow": 100, "T": random.uniform(290, 320), "P": P, "x": gas}
    else:
        column |= {"in": {"liquid": 1}, "reboiler": True, "boilup_ratio": random.uniform(1.5, 3)}
        swaps = _pick(random, [{}, {"column.boilup_ratio": "bottom.flow"}])
    sections = {"components": [*gas, *liquid], "thermo": thermo, "streams": streams}
    return Case("absorber", sections | {"units": {"column": column | {"P": P}}}, swaps)


def _column_recycle(random: np.random.Generator) -> Case:
    """Butane is isomerised, and a column returns what is left of it, less a purge."""
    stages, P = int(random.integers(20, 71)), random.uniform(6, 9)
    x = {"propane": random.uniform(0, 0.03), "isobutane": random.uniform(0.05, 0.3), "pentane": random.uniform(0, 0.05)}
    x["butane"] = 1 - sum(x.values())
    reactor = {"type": "conversion_reactor", "in": "mixed", "out": "reacted", "T": random.uniform(300, 320)}
    column = {"type": "column", "stages": stages, "P": P, "reflux_ratio": random.uniform(4, 12)}
    column |= {"in": {"reacted": stages // 2}, "out": {"distillate": "top", "bottoms": "bottom"}}
    sections = {
        "components": list(x),
        "thermo": "peng-robinson",
        "reactions": {"shift": {"equation": "butane => isobutane"}},
        "streams": {"feed": {"flow": 100, "T": 300, "P": 12, "x": x}},
        "units": {
            "mixer": {"type": "mixer", "in": ["feed", "returned"], "out": "mixed"},
            "reactor": reactor | {"conversion": {"shift": {"butane": random.uniform(0.3, 0.6)}}},
            "column": column | {"boilup_ratio": column["reflux_ratio"] * random.uniform(0.7, 2)},
            "tee": {"type": "splitter", "in": "bottom", "out": ["purge", "back"]},
            "pump": {"type": "pump", "in": "back", "out": "returned", "P": 12, "efficiency": 0.7},
        },
        "specs": {"tee.fraction.purge": random.uniform(0.05, 0.4)},
    }
    swaps = [{}, {"column.boilup_ratio": "top.flow"}, {"column.boilup_ratio": "top.x.butane"}]
    return Case("column recycle", sections, _pick(random, swaps))


def _flash_recycle(random: np.random.Generator) -> Case:
    """Two drums in series, the second of which returns most of one phase to the first."""
    names, thermo, P = _mixture(random)
    first = {"type": "flash", "in": "mixed", "out": {"vapor": "top", "liquid": "middle"}, "P": P}
    second = {"type": "flash", "in": "middle", "out": {"vapor": "boiled", "liquid": "bottom"}}
    sections = {
        "components": names,
        "thermo": thermo,
        "streams": {"feed": {"flow": 100, "P": P, "vapor_fraction": 0, "x": _fractions(random, names)}},
        "units": {
            "mixer": {"type": "mixer", "in": ["feed", "returned"], "out": "mixed", "P": P},
            "first": first | {"vapor_fraction": random.uniform(0.1, 0.5)},
            "second": second | {"vapor_fraction": random.uniform(0.3, 0.9)},
            "tee": {"type": "splitter", "in": "boiled", "out": ["purge", "returned"]},
        },
        "specs": {"tee.fraction.purge": random.uniform(0.01, 0.3)},
    }
    swaps = [{}, {"first.vapor_fraction": "first.T"}, {"second.vapor_fraction": "bottom.flow"}]
    return Case("flash recycle", sections, _pick(random, swaps))


def largest_imbalance(result: Any) -> float:
    """The worst relative error in any unit's material or energy balance. Reactions here keep the number of moles."""
    layout, values, worst = result.layout, result.values, 0.0
    for unit, kind in layout.types.items():
        signs = dict.fromkeys(layout.inlets[unit], 1) | dict.fromkeys(layout.outlets[unit], -1)
        flow = sum(values[f"{stream}.flow"] for stream in signs)
        for key in ["flow"] + [f"flows.{name}" for name in layout.components if "reactor" not in kind]:
            worst = max(worst, abs(sum(sign * values[f"{stream}.{key}"] for stream, sign in signs.items())) / flow)
        heat = [sign * values[f"{s}.flow"] * values[f"{s}.enthalpy"] / 3600 for s, sign in signs.items()]
        heat += [values.get(f"{unit}.{key}", 0.0) for key in ("duty", "power", "condenser_duty", "reboiler_duty")]
        worst = max(worst, abs(sum(heat)) / np.abs(heat).sum())
    return worst
