"""Small synthetic plants, each with its design values kept apart, and the places where it could have meters."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import flowsheet as fs
from benchmarks.families._scaling import DECADES, random_factors, rewritten_equations
from benchmarks.families.scaled_equations import network

_AGREED = 1e-5
UNITS = {"temperature": "K", "pressure": "bar", "flow": "kmol/h", "mass_flow": "t/h", "power": "kW"}
# Components from light to heavy, the property model, and the range of pressure in bar.
MIXTURES = [
    (["benzene", "toluene"], "ideal", (1, 3)),
    (["propane", "butane", "hexane"], "peng-robinson", (4, 12)),
    (["ethane", "propane", "pentane"], "srk", (8, 20)),
    (["methanol", "water"], "nrtl", (1, 4)),
]


@dataclass
class Design:
    """`sections` make a square model once the `specs` are given.

    The `gauged` variables always have a meter, and those of `optional` may. `factors` are those by which a variable
    is larger than in the same plant at an ordinary size, which is then `ordinary`.
    """

    kind: str
    sections: dict[str, Any]
    specs: dict[str, float]
    gauged: list[str]
    optional: list[str]
    factors: dict[str, float] = field(default_factory=dict)
    ordinary: Design | None = None

    def plant(self, **sections: Any) -> fs.Flowsheet:
        return fs.Flowsheet(**self.stated(**sections))

    def stated(self, **sections: Any) -> dict[str, Any]:
        return {"default_units": UNITS, **self.sections, "specs": self.specs, **sections}


def unit(kind: str, inlet: Any, outlet: Any, **values: Any) -> dict[str, Any]:
    return {"type": kind, "in": inlet, "out": outlet, **values}


def _each(streams: Any, *keys: str) -> list[str]:
    return [f"{stream}.{key}" for stream in streams for key in keys]


def _composition(random: np.random.Generator, stream: str, names: list[str]) -> dict[str, float]:
    """All fractions but the last, which makes up the rest."""
    shares = random.dirichlet(np.full(len(names), 3.0)) + 0.1
    return {f"{stream}.x.{name}": share for name, share in zip(names[:-1], shares / shares.sum(), strict=False)}


def _at_any_size(random: np.random.Generator, design: Design) -> Design:
    """Half of the plants get all their flows multiplied by one factor."""
    if random.random() < 0.5:
        return design
    factor = float(10 ** random.choice([-DECADES, DECADES, random.uniform(-DECADES, DECADES)]))
    names = [*design.specs, *design.gauged, *design.optional]
    factors = {name: factor for name in names if name.endswith(("flow", "duty", "power", "UA"))}
    specs = {name: value * factors.get(name, 1.0) for name, value in design.specs.items()}
    return Design(
        f"{design.kind} at {factor:.0e}", design.sections, specs, design.gauged, design.optional, factors, design
    )


def flow_network(random: np.random.Generator) -> Design:
    """A main line of nodes, with side feeds, draws, bypasses and recycles. It is linear."""
    count = int(random.integers(3, 9))
    main = [f"m{k}" for k in range(count + 1)]
    units = {f"N{k}": unit("node", [main[k]], [main[k + 1]]) for k in range(count)}
    specs = {"m0.flow": random.uniform(150, 250)}
    for number in range(count + 2):
        ends = random.choice(count + 1, 2, replace=False)  # the last stands for the surroundings
        for end, port in zip(ends, ("out", "in"), strict=True):
            if end < count:
                units[f"N{end}"][port].append(f"s{number}")
        specs[f"s{number}.flow"] = random.uniform(5, 14)
    optional = [*_each(main[1:], "flow"), *list(specs)[1:]]
    return _at_any_size(random, Design("network", {"units": units}, specs, ["m0.flow"], optional))


def separation_circuit(random: np.random.Generator) -> Design:
    """A rougher, and a cleaner whose tails return, with flows and assays and no properties. It is bilinear."""
    names = ["a", "b", "c"][: random.integers(2, 4)]
    units = {
        "M": unit("mixer", ["feed", "back"], "mixed"),
        "R": unit("separator", "mixed", ["rough", "tails"]),
        "C": unit("separator", "rough", ["clean", "middle"]),
        "S": unit("splitter", "middle", ["back", "bleed"]),
    }
    specs = {"feed.flow": random.uniform(50, 200), **_composition(random, "feed", names)}
    specs["S.fraction.back"] = random.uniform(0.3, 0.8)
    for place in ("R.recovery.rough", "C.recovery.clean"):
        recoveries = np.linspace(0.85, 0.25, len(names)) + random.uniform(-0.1, 0.1, len(names))
        specs |= {f"{place}.{name}": recovery for name, recovery in zip(names, recoveries, strict=True)}
    assays = [f"x.{name}" for name in names[:-1]]
    gauged = ["back.flow", *_each(["feed", "clean"], "flow", *assays), *_each(["rough", "tails"], *assays)]
    optional = [*_each(["mixed", "bleed"], "flow", *assays), *_each(["rough", "tails", "middle"], "flow")]
    sections = {"components": names, "thermo": "none", "units": units}
    return _at_any_size(random, Design("circuit", sections, specs, [*gauged, "bleed.flow"], optional))


def vessels(random: np.random.Generator) -> Design:
    """The user's own balances, with each variable and each equation at a size of its own."""
    rates = network(random)
    names = [*rates, "feed", "side"]
    rates[names[-3]] += " + side"
    equations = [f"0 = {rate}" for rate in rates.values()]
    sections = {"variables": {name: {"min": 0} for name in names}, "equations": equations}
    specs = {"feed": random.uniform(0.5, 3), "side": random.uniform(0.3, 1)}
    gauged = list(dict.fromkeys(["x0", names[-3]]))
    ordinary = Design("vessels", sections, specs, gauged, [name for name in names if name not in gauged])
    factors = random_factors(random, names)
    sections = {**sections, "equations": rewritten_equations(random, equations, factors)}
    specs = {name: value * factors[name] for name, value in specs.items()}
    return Design("vessels", sections, specs, gauged, ordinary.optional, factors, ordinary)


def blends(random: np.random.Generator) -> Design:
    """The user's own balances of a mixing point and a thickener. No number in them hints at any size."""
    equations = ["q1 + q2 = q3", "q1*c1 + q2*c2 = q3*c3", "q3 = q4 + q5", "q3*c3 = q4*c4", "load = q4*c4"]
    flows, contents = ["q1", "q2", "q3", "q4", "q5"], ["c1", "c2", "c3", "c4"]
    sections = {"variables": {name: {"min": 0} for name in [*flows, *contents, "load"]}, "equations": equations}
    specs = {name: random.uniform(1, 3) for name in ("q1", "q2")} | {"q5": random.uniform(0.5, 1.2)}
    specs |= {"c1": random.uniform(0.5, 1), "c2": random.uniform(2, 4)}
    gauged, optional = ["q1", "q3", "c1", "c3", "c4"], ["q2", "q4", "q5", "c2", "load"]
    sizes = random_factors(random, "qc")
    factors = {name: sizes[name[0]] for name in [*flows, *contents]} | {"load": sizes["q"] * sizes["c"]}
    scaled = {name: value * factors[name] for name, value in specs.items()}
    return Design("blends", sections, scaled, gauged, optional, factors, Design("blends", sections, specs, [], []))


def heaters(random: np.random.Generator) -> Design:
    """A liquid is heated with a bypass round the heater, and then boiled and superheated."""
    names, thermo, pressures = MIXTURES[random.integers(len(MIXTURES))]
    units = {
        "S": unit("splitter", "feed", ["through", "bypass"]),
        "H": unit("heater", "through", "warm"),
        "M": unit("mixer", ["warm", "bypass"], "blend"),
        "B": unit("heater", "blend", "gas"),
    }
    specs = {"feed.flow": random.uniform(50, 200), "feed.P": random.uniform(*pressures)}
    specs |= _composition(random, "feed", names)
    bubble, dew = _boiling_range(names, thermo, specs)
    specs |= {"feed.T": bubble - random.uniform(40, 60), "H.T": bubble - random.uniform(3, 20)}
    specs |= {"S.fraction.bypass": random.uniform(0.2, 0.6), "B.T": dew + random.uniform(3, 40)}
    gauged = [*(name for name in specs if name.startswith("feed.")), "warm.T", "bypass.flow", "gas.T"]
    optional = ["through.flow", "blend.T", "blend.mass_flow", "gas.flow", "gas.P", "H.duty", "B.duty"]
    sections = {"components": names, "thermo": thermo, "units": units}
    return _at_any_size(random, Design("heaters", sections, specs, gauged, optional))


def _boiling_range(names: list[str], thermo: str, specs: dict[str, float]) -> tuple[float, float]:
    plant = fs.Flowsheet(default_units=UNITS, components=names, thermo=thermo, streams={"feed": {}}, specs=specs)
    bubble, dew = (fs.solve(plant, set={"feed.vapor_fraction": share})["feed.T"] for share in (0, 1))
    return bubble, dew


def exchangers(random: np.random.Generator) -> Design:
    """Hot water warms cold water in one to three exchangers in series, counter-current or with a supply each."""
    count, is_shared = int(random.integers(1, 4)), random.random() < 0.5
    units, specs, supplies = {}, {}, {"c0": random.uniform(285, 305)}
    for k in range(count):
        hot = (f"h{k + 1}", f"h{k}") if is_shared else (f"in{k}", f"out{k}")
        units[f"E{k}"] = unit("heat_exchanger", {"hot": hot[0], "cold": f"c{k}"}, {"hot": hot[1], "cold": f"c{k + 1}"})
        specs[f"E{k}.UA"] = random.uniform(3, 12)
        if k == count - 1 or not is_shared:
            supplies[hot[0]] = 350 + 25 * k + random.uniform(0, 15)
    for stream, T in supplies.items():
        specs |= {f"{stream}.mass_flow": random.uniform(8, 25), f"{stream}.T": T, f"{stream}.P": random.uniform(8, 12)}
    heated, cooled = ([entry["out"][side] for entry in units.values()] for side in ("cold", "hot"))
    gauged = [*_each(supplies, "T", "P"), "c0.mass_flow", *_each([*heated, *cooled], "T")]
    optional = _each([*list(supplies)[1:], *cooled, heated[-1]], "mass_flow")
    sections = {"components": ["water"], "thermo": str(random.choice(["steam", "ideal"])), "units": units}
    return Design("exchangers", sections, specs, gauged, optional)


def flashes(random: np.random.Generator) -> Design:
    """A heated drum, whose liquid is let down into a second one."""
    names, thermo, pressures = MIXTURES[random.integers(len(MIXTURES))]
    units = {
        "V1": unit("flash", "feed", {"vapor": "top", "liquid": "middle"}),
        "V2": unit("flash", "middle", {"vapor": "off", "liquid": "bottom"}, duty=0),
    }
    specs = {"feed.flow": random.uniform(50, 200), "feed.P": random.uniform(*pressures)}
    specs |= _composition(random, "feed", names)
    bubble = _boiling_range(names, thermo, specs)[0]
    gauged = [*specs, "feed.T", "top.T", "top.flow", "bottom.P"]
    specs |= {"feed.T": bubble - random.uniform(5, 40), "V1.vapor_fraction": random.uniform(0.15, 0.6)}
    specs["V2.P"] = specs["feed.P"] * random.uniform(0.3, 0.6)
    optional = [*_each(["middle", "off", "bottom"], "flow"), *_each(["top", "bottom"], f"x.{names[0]}")]
    sections = {"components": names, "thermo": thermo, "units": units}
    return Design("flashes", sections, specs, gauged, [*optional, "bottom.T", "top.P", "V1.duty"])


def steam_letdown(random: np.random.Generator) -> Design:
    """A boiler drum with blowdown, a superheater, and a turbine with a bypass and a spray."""
    units = {
        "D": unit("flash", "feed", {"vapor": "raised", "liquid": "blowdown"}),
        "SH": unit("heater", "raised", "hp"),
        "S": unit("splitter", "hp", ["driving", "bypass"]),
        "TG": unit("turbine", "driving", "exhaust"),
        "PRV": unit("valve", "bypass", "letdown"),
        "DS": unit("mixer", ["exhaust", "letdown", "spray"], "lp"),
    }
    specs = {"feed.mass_flow": random.uniform(40, 80), "feed.T": random.uniform(380, 440)}
    specs |= {"feed.P": random.uniform(35, 60), "D.vapor_fraction": random.uniform(0.93, 0.98)}
    specs |= {"SH.T": random.uniform(700, 780), "S.fraction.bypass": random.uniform(0.1, 0.4)}
    specs |= {"TG.P": random.uniform(4, 8), "TG.efficiency": random.uniform(0.6, 0.8)}
    specs |= {"spray.mass_flow": random.uniform(1, 2), "spray.T": random.uniform(350, 380), "spray.P": 20.0}
    gauged = [*_each(["feed", "spray"], "mass_flow", "T", "P"), *_each(["blowdown", "bypass"], "mass_flow")]
    gauged += ["hp.T", "exhaust.T", "exhaust.P"]
    optional = [*_each(["hp", "driving", "lp"], "mass_flow"), "raised.T", "hp.P", "lp.T", "TG.power"]
    equations = ["letdown.P = exhaust.P"]
    sections = {"components": ["water"], "thermo": "steam", "units": units, "equations": equations}
    return Design("steam letdown", sections, specs, gauged, optional)


def feedwater_train(random: np.random.Generator) -> Design:
    """Closed heaters as bare balances. Each condenses a bleed of steam, and drains into the one below."""
    count = int(random.integers(1, 4))
    units, equations = {}, []
    specs = {"w0.mass_flow": random.uniform(300, 500), "w0.T": random.uniform(305, 315), "w0.P": random.uniform(14, 20)}
    gauged, optional = list(specs), []
    for k, (P, boiling) in enumerate([(1.0, 372.8), (2.8, 404.3), (6.4, 434.5)][:count]):
        water, warmed, bleed, drain = f"w{k}", f"w{k + 1}", f"x{k}", f"d{k}"
        units[f"H{k}"] = unit("node", [bleed, water, *[f"d{k + 1}"] * (k + 1 < count)], [drain, warmed])
        equations += [f"{warmed}.flow = {water}.flow", f"{warmed}.P = {water}.P", f"{drain}.P = {bleed}.P"]
        specs |= {f"{bleed}.P": P, f"{bleed}.T": boiling + random.uniform(20, 150)}
        specs |= {
            f"{warmed}.T": boiling - random.uniform(3, 6),
            f"{drain}.T": specs[f"{water}.T"] + random.uniform(5, 9),
        }
        gauged += [f"{bleed}.P", *_each([bleed, warmed, drain], "T")]
        optional += [*_each([bleed, warmed, drain], "mass_flow"), f"{warmed}.P"]
    sections = {"components": ["water"], "thermo": "steam", "units": units, "equations": equations}
    return Design("feedwater train", sections, specs, gauged, optional)


MAKERS: list[Callable[[np.random.Generator], Design]] = [
    *(flow_network, separation_circuit, vessels, blends, heaters, exchangers, flashes, steam_letdown, feedwater_train)
]


def random_design(seed: int, random: np.random.Generator) -> Design:
    return MAKERS[seed % len(MAKERS)](random)


def differences(one: Any, other: Any) -> list[str]:
    """The variables in which two steady states differ. Each is judged beside the largest of its unit of measure."""
    largest: dict[str, float] = {}
    for name, value in one.values.items():
        largest[one.units[name]] = max(largest.get(one.units[name], 0.0), abs(value))

    def floor(name: str) -> float:
        return largest[one.units[name]] if one.units[name] else float("." in name)  # a fraction, or an own variable

    return [
        name
        for name, value in one.values.items()
        if not abs(other[name] - value) <= _AGREED * (abs(value) + 0.01 * floor(name))
    ]


def weighty(warnings: Iterable[str]) -> list[str]:
    """Those that could excuse an answer. Every way to an answer has the same estimated properties."""
    return [warning for warning in dict.fromkeys(warnings) if "estimated for" not in warning]
