"""Writing one model with its variables, its equations and its time multiplied by any factors."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np

DECADES = 12


def random_factors(random: np.random.Generator, names: Iterable[str]) -> dict[str, float]:
    """One factor for them all, as after a change of units, or one for each, or all 1 but for a single variable."""
    names = list(names)
    exponents = random.uniform(-DECADES, DECADES, len(names))
    manner = random.integers(3)
    if manner == 0:
        exponents[:] = random.choice([-DECADES, DECADES, exponents[0]])
    elif manner == 1:
        exponents = random.choice([-DECADES, DECADES]) * (np.arange(len(names)) == random.integers(len(names)))
    return {name: float(10.0**exponent) for name, exponent in zip(names, exponents, strict=True)}


def rewritten(text: str, factors: dict[str, float]) -> str:
    """An expression in the variables times their factors. `time` may have one too."""

    def plain(match: re.Match[str]) -> str:
        if state := match["state"]:
            return f"(der({state})*{factors.get('time', 1.0) / factors[state]!r})"
        return f"({match[0]}/{factors[match[0]]!r})" if match[0] in factors else match[0]

    return re.sub(r"der\((?P<state>\w+)\)|\b[A-Za-z]\w*", plain, text)


def rewritten_equations(random: np.random.Generator, equations: Iterable[str], factors: dict[str, float]) -> list[str]:
    """Each is also multiplied through by a factor of its own."""
    result = []
    for equation in equations:
        factor = float(10 ** random.uniform(-DECADES, DECADES))
        result.append(" = ".join(f"{factor!r}*({rewritten(side, factors)})" for side in equation.split("=")))
    return result


def evaluated(text: str, values: dict[str, float]) -> float:
    """An expression of a generator's own, by Python and NumPy in place of the product."""
    functions = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "tanh", "sin", "cos", "abs")}
    return eval(text.replace("^", "**"), {**functions, "max": max, "min": min}, values)
