"""Random synthetic control loops: stiff, igniting, with square roots, and with no gain at the start."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

SAMPLES, HORIZON = 10, 8


@dataclass(frozen=True)
class Loop:
    """The state `y` is held with the input `u`. `rates` gives der() of each state, and `settles` whether it must."""

    rates: dict[str, str]
    initial: dict[str, float]
    sample_time: float
    setpoint: float
    start: float
    inputs: tuple[float, float]
    move_weight: float
    limits: dict[str, float] = field(default_factory=dict)
    delay: int = 0
    settles: bool = False


def random_loop(random: np.random.Generator) -> Loop:
    loop = KINDS[random.integers(len(KINDS))](random)
    return replace(loop, delay=int(random.choice([0, 0, 0, 1, 2])))


def _between(random: np.random.Generator, low: float, high: float) -> float:
    """Evenly in the logarithm."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _stiff(random: np.random.Generator) -> Loop:
    """A valve, a reaction and a lag that may ring, with time constants up to six decades apart."""
    valve, reaction, ringing = _between(random, 1e-5, 1), _between(random, 1, 1e4), _between(random, 1, 12)
    damping, setpoint = random.uniform(0.1, 1.5), random.uniform(0.3, 1)
    rates = {
        "v": f"(u - v)/{valve!r}",
        "c": f"{reaction!r}*(v - c - c^2)",
        "s": f"{ringing!r}*(c - y - {2 * damping!r}*s)",
        "y": f"{ringing!r}*s",
    }
    limits = {"max": setpoint * random.uniform(0.9, 1.3)}
    return Loop(rates, dict.fromkeys(rates, 0.0), 0.5, setpoint, 0.0, (0, 3), _between(random, 1e-3, 0.1), limits)


def _igniting(random: np.random.Generator) -> Loop:
    """A cooled exothermic tank, from its cold state to a hot one."""
    rate = f"{7.2e10 * _between(random, 0.7, 1.4)!r}*exp(-8750/y)*c"
    heat, cooling, setpoint = random.uniform(120, 220), random.uniform(1.5, 3), random.uniform(350, 395)
    rates = {"c": f"1 - c - {rate}", "y": f"350 - y + {heat!r}*{rate} + {cooling!r}*(u - y)"}
    initial, limits = {"c": 0.9, "y": random.uniform(315, 330)}, {"max": setpoint + random.uniform(2, 20)}
    return Loop(rates, initial, _between(random, 0.03, 0.2), setpoint, 300.0, (250, 370), 0.01, limits)


def _tanks(random: np.random.Generator) -> Loop:
    """One or two tanks with orifices or a weir, which start empty or are drained, or both or neither."""
    outlet, power = random.uniform(0.6, 2), float(random.choice([0.5, 0.5, 0.5, 0.3, 1.5]))
    level, setpoint = (float(random.choice([0, random.uniform(0.2, 1)])) for _ in range(2))
    rates = {"y": f"u - {outlet!r}*y^{power!r}"}
    if random.random() < 0.4:
        between = f"{random.uniform(1, 2)!r}*sqrt(h)"
        rates = {"h": f"u - {between}", "y": f"{between} - {outlet!r}*y^{power!r}"}
    start, weight = float(random.choice([0, 1])), _between(random, 1e-3, 0.03)
    settles = power < 1 or setpoint > 0  # over a weir the last of it takes for ever
    return Loop(rates, dict.fromkeys(rates, level), 1.0, setpoint, start, (0, 3), weight, settles=settles)


def _flat(random: np.random.Generator) -> Loop:
    """The input starts where it has no effect: at the foot of a power, on a crest, or in a dead zone."""
    gap = random.uniform(0.2, 1.2)
    effect = random.choice(["u^2", "u^3", "1 - cos(u)", f"2*max(u - {gap!r}, 0)", "v^2", "u*v"])
    rates = {"y": f"{effect} - y"} | ({"v": "3*(u - v)"} if "v" in effect else {})
    inputs = (float(random.choice([0, -2])), 2.0)
    setpoint, weight = random.uniform(0.3, 1), _between(random, 1e-3, 0.03)
    return Loop(rates, dict.fromkeys(rates, 0.0), 0.7, setpoint, 0.0, inputs, weight, settles=True)


KINDS = (_stiff, _igniting, _tanks, _flat)


def section(loop: Loop, controller: dict, y: float = 1.0, u: float = 1.0, time: float = 1.0, cost: float = 1.0) -> dict:
    """The `control:` section, with the output, the input, the time and the cost multiplied by these factors."""
    limits = {side: limit * y for side, limit in loop.limits.items()}
    moved = {"min": loop.inputs[0] * u, "max": loop.inputs[1] * u, "move_weight": loop.move_weight * cost / u**2}
    return {
        "sample_time": loop.sample_time * time,
        "until": (SAMPLES + loop.delay) * loop.sample_time * time,
        "controlled": {"y": {"setpoint": loop.setpoint * y, "weight": cost / y**2, **limits}},
        "manipulated": {"u": moved | ({"dead_time": loop.delay * loop.sample_time * time} if loop.delay else {})},
        "controllers": {"c": controller},
    }
