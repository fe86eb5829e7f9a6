"""Reading a chemical equation, and checking that it balances."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np

from flowsheet.core.document import Node
from flowsheet.core.errors import InputError, did_you_mean
from flowsheet.core.measures import NUMBER

MAX_LENGTH = 10_000

_ARROW = re.compile(r"(<=>|<->|⇌|↔)|=>|->|→")
_COEFFICIENT = re.compile(rf"({NUMBER.pattern})(?:/([0-9]+))?\s*\*?\s*")
_SPACE = re.compile(r"\s*")
_TERM_ENDS = re.compile(r"\s*(?:(\+)|\Z)")
_EXAMPLE = "Write it as in `2 benzene <=> biphenyl + hydrogen`, or with `=>` if it runs one way."


def read_equation(node: Node, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray, bool]:
    """The coefficients on the left and on the right, and whether the arrow points both ways."""
    text = node.text()
    if len(text) > MAX_LENGTH:
        raise node.error(f"a chemical equation may have at most {MAX_LENGTH:,} characters")
    arrows = list(_ARROW.finditer(text))
    if len(arrows) != 1:
        raise node.error(f"a chemical equation needs one arrow, and this has {len(arrows) or 'none'}", _EXAMPLE)
    left = _read_side(node, 0, arrows[0].start(), names)
    right = _read_side(node, arrows[0].end(), len(text), names)
    if np.array_equal(left, right):
        raise node.error("both sides are the same, so the reaction changes nothing", _EXAMPLE)
    return left, right, bool(arrows[0][1])


def _read_side(node: Node, position: int, end: int, names: Sequence[str]) -> np.ndarray:
    """A name may start with a digit or hold a plus sign, so each term is matched against the declared names."""
    text = node.text()[:end]
    longest_first = sorted(range(len(names)), key=lambda i: -len(names[i]))

    def component_at(start: int) -> tuple[int, re.Match[str]] | None:
        for i in longest_first:
            if text.startswith(names[i], start) and (ending := _TERM_ENDS.match(text, start + len(names[i]))):
                return i, ending
        return None

    def error(cause: str, advice: str) -> InputError:
        return InputError(cause, advice, node.place.within(node.text(), position))

    coefficients = np.zeros(len(names))
    while True:
        position = _SPACE.match(text, position).end()  # type: ignore[union-attr]
        amount, found = 1.0, component_at(position)
        if not found and (number := _COEFFICIENT.match(text, position)):
            found = component_at(number.end())
            divisor = float(number[2] or 1)
            amount = float(number[1]) / divisor if divisor else 0.0
            if found and not 0 < amount <= 1e6:
                raise error(f"`{number[0].strip()[:30]}` cannot be a coefficient", "Give one above 0, up to 1e6.")
            if number[0][-1].isspace():
                position = number.end()
        if not found:
            if word := text[position:].partition("+")[0].strip():
                raise error(f"`{word[:60]}` is not a component", did_you_mean(word, names))
            raise error("a component is missing here", _EXAMPLE)
        coefficients[found[0]] += amount
        position = found[1].end()
        if not found[1][1]:
            return coefficients


def require_balanced(
    name: str, node: Node, left: np.ndarray, right: np.ndarray, atoms: Sequence[Mapping[str, float]]
) -> None:
    """Refuse a reaction that makes or destroys an element. One with a component of unknown formula is not checked."""
    involved = [atoms[i] for i in np.flatnonzero(left + right).tolist()]
    if not all(involved):
        return
    faults = []
    for element in dict.fromkeys(element for molecule in involved for element in molecule):
        counts = np.array([molecule.get(element, 0.0) for molecule in atoms])
        before, after = left @ counts, right @ counts
        if abs(before - after) > 1e-6 * max(before, after):
            faults.append(f"{element} is {before:.7g} on the left and {after:.7g} on the right")
    if faults:
        advice = "Correct the coefficients. A fraction such as 1/3 is exact."
        raise node.error(f"the reaction `{name}` does not balance: {'; '.join(faults)}", advice)
