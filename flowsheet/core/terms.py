"""Symbolic values that carry a dimension, and the arithmetic and functions that expressions may use."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import casadi as ca

from flowsheet.core.errors import InputError
from flowsheet.core.kinds import describe
from flowsheet.core.measures import Dimension


@dataclass(frozen=True, slots=True)
class Term:
    """A scalar or a vector in SI.

    `level` counts the absolute quantities in it: 1 for T and for (T1 + T2)/2, 0 for T1 - T2. It decides whether the
    result is shown as a point on a scale such as degC, or as a difference.
    """

    value: ca.SX
    dimension: Dimension = Dimension()
    level: float = 0.0

    @property
    def constant(self) -> float | None:
        return float(self.value) if self.value.is_scalar() and self.value.is_constant() else None


Function = Callable[[list[Term]], Term]


def common_dimension(left: Term, right: Term, verb: str) -> Dimension:
    """The dimension that two terms share. Zero goes with any."""
    _require_same_length(left, right)
    if left.dimension == right.dimension or (not right.dimension and right.constant == 0):
        return left.dimension
    if not left.dimension and left.constant == 0:
        return right.dimension
    raise InputError(
        f"the dimensions differ: cannot {verb} {describe(left.dimension)} and {describe(right.dimension)}",
        "Look for a missing factor. A number takes a unit as in `5 K`, and a variable as in `n: {unit: kmol}`.",
    )


def _require_same_length(left: Term, right: Term) -> None:
    lengths = left.value.numel(), right.value.numel()
    if lengths[0] != lengths[1] and 1 not in lengths:
        raise InputError(f"cannot combine vectors of {lengths[0]} and {lengths[1]} entries")


def add(left: Term, right: Term) -> Term:
    return Term(left.value + right.value, common_dimension(left, right, "add"), left.level + right.level)


def subtract(left: Term, right: Term) -> Term:
    return Term(left.value - right.value, common_dimension(left, right, "subtract"), left.level - right.level)


def _scaled_level(term: Term, factor: Term, exponent: int = 1) -> float:
    if not term.level or factor.dimension:
        return 0.0
    return term.level * (factor.constant or 1.0) ** exponent


def multiply(left: Term, right: Term) -> Term:
    _require_same_length(left, right)
    level = _scaled_level(left, right) + _scaled_level(right, left)
    return Term(left.value * right.value, left.dimension * right.dimension, level)


def divide(left: Term, right: Term) -> Term:
    _require_same_length(left, right)
    if right.constant == 0:
        raise InputError("division by zero")
    return Term(left.value / right.value, left.dimension / right.dimension, _scaled_level(left, right, -1))


def power(base: Term, exponent: Term) -> Term:
    _require_same_length(base, exponent)
    _require_plain(exponent, "an exponent")
    constant = exponent.constant
    if constant is not None and not abs(constant) <= 1e6:
        raise InputError(f"the exponent {constant:g} is too large")
    if base.dimension and constant is None:
        raise InputError(f"{describe(base.dimension)} needs a constant exponent", "Divide it by a reference value.")
    value = _root(base.value, constant) if constant is not None and 0 < constant < 1 else base.value**exponent.value
    return Term(value, base.dimension ** (constant or 0.0))


def _root(value: ca.SX, exponent: float) -> ca.SX:
    """value^exponent, with a slope of about 1e8 at exactly zero, where an infinite one makes NaN of max(x, 0)."""
    at_zero, nudge = ca.fabs(value) <= 0, max(1e-8 ** (1 / (1 - exponent)), 1e-200)
    return (value + nudge * at_zero) ** exponent - nudge**exponent * at_zero


def _require_plain(term: Term, role: str) -> None:
    if term.dimension:
        advice = "Divide it by a reference value with the same dimension."
        raise InputError(f"{role} must be a plain number, not {describe(term.dimension)}", advice)


def _single(name: str, arguments: list[Term]) -> Term:
    if len(arguments) != 1:
        raise InputError(f"{name}() takes one argument, not {len(arguments)}")
    return arguments[0]


def _transcendental(name: str) -> Function:
    def function(arguments: list[Term]) -> Term:
        _require_plain(_single(name, arguments), f"the argument of {name}()")
        return Term(getattr(ca, name)(arguments[0].value))

    return function


def _folding(operation: Callable[[ca.SX, ca.SX], ca.SX], verb: str) -> Function:
    """A function over all entries of all its arguments."""

    def combine(left: Term, right: Term) -> Term:
        level = float(operation(left.level, right.level))
        return Term(operation(left.value, right.value), common_dimension(left, right, verb), level)

    def function(arguments: list[Term]) -> Term:
        return reduce(combine, [Term(v, t.dimension, t.level) for t in arguments for v in ca.vertsplit(t.value)])

    return function


def _absolute(arguments: list[Term]) -> Term:
    term = _single("abs", arguments)
    return Term(ca.fabs(term.value), term.dimension, abs(term.level))


def _square_root(arguments: list[Term]) -> Term:
    term = _single("sqrt", arguments)
    return Term(_root(term.value, 0.5), term.dimension**0.5)


FUNCTIONS: dict[str, Function] = {
    **{name: _transcendental(name) for name in ("exp", "log", "log10", "sin", "cos", "tan", "atan", "tanh")},
    "sqrt": _square_root,
    "abs": _absolute,
    "min": _folding(ca.fmin, "compare"),
    "max": _folding(ca.fmax, "compare"),
    "sum": _folding(ca.plus, "add"),
}
