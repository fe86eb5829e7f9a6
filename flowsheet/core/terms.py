"""Symbolic values that carry a dimension, and the arithmetic and functions that expressions may use."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce

import casadi as ca

from flowsheet.core.errors import InputError
from flowsheet.core.kinds import Defaults, describe
from flowsheet.core.measures import Dimension, Measure, parse_measure
from flowsheet.core.scales import ADVICE, DIFFERENCE, Tally, ambiguous
from flowsheet.core.undecided import EITHER, Counts, OpenTally, Undecided, has_scales, likely_by_size

STEEPEST = 1e8  # stands for the infinite slope of a root at zero


@dataclass(frozen=True, slots=True)
class Term:
    """A scalar or a vector in SI.

    `level` counts the absolute quantities in it: 1 for T and for (T1 + T2)/2, 0 for T1 - T2. It decides whether the
    result is shown as a point on a scale such as degC, or as a difference. That is a guess; a `tally` is certain.
    A sum that has none, since it holds a quantity in K or bar that may be either, has an `open_tally`.
    """

    value: ca.SX
    dimension: Dimension = Dimension()
    level: float = 0.0
    tally: Tally | None = None
    open_tally: OpenTally | None = None

    @staticmethod
    def number(number: float, measure: Measure) -> Term:
        value, open_tally = measure.to_si(number), None
        if undecided := Undecided.of(measure):
            undecided.likely = likely_by_size(value, measure.dimension) or EITHER
            open_tally = OpenTally.of(undecided)
        return Term(ca.SX(value), measure.dimension, float(bool(measure.offset)), Tally.of_number(measure), open_tally)

    @staticmethod
    def variable(symbol: ca.SX, measure: Measure, undecided: Undecided | None = None) -> Term:
        if undecided:
            return Term(symbol, measure.dimension, 1.0, None, OpenTally.of(undecided))
        return Term(symbol, measure.dimension, float(not measure.is_difference), Tally.of_variable(measure))

    @property
    def is_difference(self) -> bool:
        if self.open_tally:
            return self.open_tally.possible() == {0}
        return self.tally is not None and not self.tally.points

    def opened(self) -> OpenTally:
        """Its tally of either sort. What has none, such as a product, is likely a difference or at its `level`."""
        if self.open_tally:
            return self.open_tally
        if self.tally or not self.dimension:
            return OpenTally.of(self.tally or DIFFERENCE)
        return OpenTally.of(Undecided(EITHER | {self.level}, Counts({0, self.level})))

    def measure(self, defaults: Defaults) -> Measure:
        """The unit in which to show it. What may be a point or a difference is shown in one that suits both."""
        measure = defaults.for_dimension(self.dimension)
        if self.is_difference:
            return measure.difference
        expected = self.opened().expected()
        shown = measure if abs(self.level - 1) < 1e-9 and expected != {0} else measure.absolute
        return replace(shown, is_undecided=True) if Undecided.of(shown) and 1 not in expected else shown

    def entries(self) -> list[Term]:
        return [replace(self, value=entry) for entry in ca.vertsplit(self.value)]

    def with_numbers_as_differences(self) -> Term:
        """`5 degC` in it becomes 5 K."""
        if self.open_tally:
            level, rest = self.level - sum(self.open_tally.numbers), replace(self.open_tally, numbers=(), zeros=0.0)
            return Term(self.value - self.open_tally.zeros, self.dimension, level, None, rest)
        if self.tally is None:
            return self
        tally = replace(self.tally, numbers=0, zeros=0.0, is_bare=False)
        return Term(self.value - self.tally.zeros, self.dimension, tally.points, tally)

    def settled(self, share: float | None = None) -> Term:
        """A finished sum, with its numbers in degC taken in the only way that makes sense. `share` multiplies it."""
        tally = self.tally
        if tally is None or tally.is_clear or (tally.points > 1 and share and abs(share * tally.points - 1) < 1e-9):
            return self  # the last is a mean
        if not tally.has_steps:
            raise ambiguous()
        return self.with_numbers_as_differences()

    @property
    def constant(self) -> float | None:
        return float(self.value) if self.value.is_scalar() and self.value.is_constant() else None


Function = Callable[[list[Term]], Term]


def common_dimension(left: Term, right: Term, verb: str) -> Dimension:
    """The dimension that two terms share. Zero goes with any."""
    _require_same_length(left, right)
    if left.dimension == right.dimension:
        _require_same_angle(left.dimension, right.dimension)
        return left.dimension if any(left.dimension.angles) else right.dimension
    if not right.dimension and right.constant == 0:
        return left.dimension
    if not left.dimension and left.constant == 0:
        return right.dimension
    raise InputError(
        f"the dimensions differ: cannot {verb} {describe(left.dimension)} and {describe(right.dimension)}",
        "Look for a missing factor. A number takes a unit as in `5 K`, and a variable as in `n: {unit: kmol}`.",
    )


def _require_same_angle(one: Dimension, other: Dimension) -> None:
    if one.turns_beside(other):
        cause = "turns and radians meet here with no factor of 2*pi"
        raise InputError(cause, "rpm and Hz count turns. Write 2*pi*n for rad/s, with a torque, and in sin().")


def _require_same_length(left: Term, right: Term) -> None:
    lengths = left.value.numel(), right.value.numel()
    if lengths[0] != lengths[1] and 1 not in lengths:
        raise InputError(f"cannot combine vectors of {lengths[0]} and {lengths[1]} entries")


def add(left: Term, right: Term) -> Term:
    dimension, tally = common_dimension(left, right, "add"), _joined(left.tally, right.tally)
    open_tally = left.opened() + right.opened() if not tally and has_scales(dimension) else None
    return Term(left.value + right.value, dimension, left.level + right.level, tally, open_tally)


def subtract(left: Term, right: Term) -> Term:
    dimension, tally = common_dimension(left, right, "subtract"), _joined(left.tally, right.tally and -right.tally)
    open_tally = left.opened() + -right.opened() if not tally and has_scales(dimension) else None
    return Term(left.value - right.value, dimension, left.level - right.level, tally, open_tally)


def negate(term: Term) -> Term:
    term = term.settled() if term.tally and term.tally.has_steps else term
    tallies = term.tally and -term.tally, term.open_tally and -term.open_tally
    return Term(-term.value, term.dimension, -term.level, *tallies)


def _joined(left: Tally | None, right: Tally | None) -> Tally | None:
    if left and right:
        return left + right
    if (known := left or right) and not known.is_clear:
        raise ambiguous()
    return None


def _beside(term: Term, other: Term) -> Term:
    """`term` as it stands against one that has no tally. Against zero, variables that cancel make a difference."""
    if term.tally and not term.tally.variables and not term.tally.is_bare and other.constant == 0:
        return term.with_numbers_as_differences()
    return term.settled()


def comparable(left: Term, right: Term, verb: str) -> tuple[Term, Term]:
    """Two terms of one dimension, with numbers in degC or barg taken as differences where only that makes sense."""
    common_dimension(left, right, verb)
    if left.tally is None or right.tally is None:
        return _beside(left, right), _beside(right, left)
    gap = left.tally + -right.tally
    if not gap.points or not gap.is_shifted:
        return left, right
    step_left, step_right = left.with_numbers_as_differences(), right.with_numbers_as_differences()
    readings = [(left, step_right), (step_left, right)]
    if left.constant is not None:  # a side that is only a number is the first to be taken as a difference
        readings.reverse()
    for one, other in [*readings, (step_left, step_right)]:
        if one.level == other.level:
            return one, other
    cause = f"cannot {verb} these: something in degC, degF or a gauge pressure stands where a difference belongs"
    raise InputError(cause, ADVICE)


def _scaled_tally(term: Term, factor: Term) -> Tally | None:
    return DIFFERENCE if term.is_difference and not factor.dimension else None


def _scaled_level(term: Term, factor: Term, exponent: int = 1) -> float:
    if not term.level or factor.dimension:
        return 0.0
    return term.level * (factor.constant or 1.0) ** exponent


def multiply(left: Term, right: Term) -> Term:
    _require_same_length(left, right)
    left, right = left.settled(right.constant), right.settled(left.constant)
    level = _scaled_level(left, right) + _scaled_level(right, left)
    tally = _scaled_tally(left, right) or _scaled_tally(right, left)
    return Term(left.value * right.value, left.dimension * right.dimension, level, tally)


def divide(left: Term, right: Term) -> Term:
    _require_same_length(left, right)
    if right.constant == 0:
        raise InputError("division by zero")
    left, right = left.settled(right.constant and 1 / right.constant), right.settled()
    level, tally = _scaled_level(left, right, -1), _scaled_tally(left, right)
    return Term(left.value / right.value, left.dimension / right.dimension, level, tally)


def power(base: Term, exponent: Term) -> Term:
    _require_same_length(base, exponent)
    _require_plain(exponent, "an exponent")
    base, constant = base.settled(), exponent.constant
    if constant is not None and not abs(constant) <= 1e6:
        raise InputError(f"the exponent {constant:g} is too large")
    if base.dimension and constant is None:
        raise InputError(f"{describe(base.dimension)} needs a constant exponent", "Divide it by a reference value.")
    is_smooth = constant is not None and not 0 < constant < 1
    value = base.value**exponent.value if is_smooth else _root(base.value, exponent.value)
    return Term(value, base.dimension ** (constant or 0.0))


def _root(value: ca.SX, exponent: ca.SX | float) -> ca.SX:
    """value^exponent, with finite derivatives at exactly zero, where an infinite one would make NaN of the others.

    There the slope of a root is STEEPEST, and the derivative in the exponent is its limit of 0.
    """
    at_zero = (ca.fabs(value) <= 0) * (exponent > 0)
    slope = STEEPEST * (exponent < 1) + (exponent == 1)
    return (value + at_zero) ** exponent * (1 - at_zero) + at_zero * slope * value


def _require_plain(term: Term, role: str) -> None:
    if term.dimension:
        advice = "Divide it by a reference value with the same dimension."
        raise InputError(f"{role} must be a plain number, not {describe(term.dimension)}", advice)


def _single(name: str, arguments: list[Term]) -> Term:
    if len(arguments) != 1:
        raise InputError(f"{name}() takes one argument, not {len(arguments)}")
    return arguments[0].settled()


def _transcendental(name: str) -> Function:
    def function(arguments: list[Term]) -> Term:
        _require_plain(_single(name, arguments), f"the argument of {name}()")
        if name in ("sin", "cos", "tan"):
            _require_same_angle(arguments[0].dimension, parse_measure("rad").dimension)
        return Term(getattr(ca, name)(arguments[0].value))

    return function


def _folding(combine: Callable[[Term, Term], Term]) -> Function:
    """A function over all entries of all its arguments."""
    return lambda arguments: reduce(combine, [entry for term in arguments for entry in term.entries()])


def _extreme(pick: Callable[[ca.SX, ca.SX], ca.SX], left: Term, right: Term) -> Term:
    left, right = comparable(left, right, "compare")
    tally = DIFFERENCE if all(term.is_difference or term.constant == 0 for term in (left, right)) else None
    if (both := left.tally and right.tally and left.tally + right.tally) and both.points == 2 and not both.is_bare:
        tally = Tally(variables=1, is_shifted=both.is_shifted)
    dimension = left.dimension or right.dimension
    return Term(pick(left.value, right.value), dimension, float(pick(left.level, right.level)), tally)


def _absolute(arguments: list[Term]) -> Term:
    term = _single("abs", arguments)
    return Term(ca.fabs(term.value), term.dimension, abs(term.level), DIFFERENCE if term.is_difference else None)


def _square_root(arguments: list[Term]) -> Term:
    term = _single("sqrt", arguments)
    return Term(_root(term.value, 0.5), term.dimension**0.5)


FUNCTIONS: dict[str, Function] = {
    **{name: _transcendental(name) for name in ("exp", "log", "log10", "sin", "cos", "tan", "atan", "tanh")},
    "sqrt": _square_root,
    "abs": _absolute,
    "min": _folding(partial(_extreme, ca.fmin)),
    "max": _folding(partial(_extreme, ca.fmax)),
    "sum": _folding(add),
}
