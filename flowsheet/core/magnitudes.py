"""Equations read for their orders of magnitude: each is a sum of terms, and each term a product of powers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import casadi as ca

_MOST_TERMS = 50
_ORDER_ONE = (ca.OP_LOG, ca.OP_SIN, ca.OP_COS, ca.OP_TAN, ca.OP_ATAN, ca.OP_TANH)
_COMPARISONS = (ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR)
_POWERS = {ca.OP_SQ: 2.0, ca.OP_SQRT: 0.5, ca.OP_INV: -1.0}


@dataclass(frozen=True, slots=True)
class Monomial:
    """ln|term| = constant + Σ powers[k] ln(size k).

    `sign` is the term's sign if the variables are positive, and 0 if that does not settle it. A `dormant` term is zero
    for now, as is der(x) in a steady state: it takes its size from the terms beside it.
    """

    constant: float = 0.0
    powers: dict[int, float] = field(default_factory=dict)
    sign: float = 1.0
    dormant: bool = False

    def __mul__(self, other: Monomial) -> Monomial:
        powers = dict(self.powers)
        for size, power in other.powers.items():
            powers[size] = powers.get(size, 0.0) + power
        return Monomial(self.constant + other.constant, powers, self.sign * other.sign, self.dormant or other.dormant)

    def __pow__(self, exponent: float) -> Monomial:
        powers = {size: power * exponent for size, power in self.powers.items()}
        return Monomial(self.constant * exponent, powers, self.sign if exponent % 2 == 1 else 1.0, self.dormant)

    def __neg__(self) -> Monomial:
        return Monomial(self.constant, self.powers, -self.sign, self.dormant)


@dataclass(frozen=True, slots=True)
class Magnitude:
    """An expression as the terms of a sum. `value` is NaN unless all its variables have values."""

    terms: Sequence[Monomial]
    value: float = math.nan
    is_constant: bool = False

    @staticmethod
    def of_number(value: float, is_constant: bool = True) -> Magnitude:
        has_size = value != 0 and math.isfinite(value)
        terms = [Monomial(math.log(abs(value)), sign=math.copysign(1.0, value))] if has_size else []
        return Magnitude(terms, value, is_constant)


@dataclass(frozen=True)
class Sum:
    """Terms that are added up, and the number of the size of the largest. Those of an equation cancel."""

    terms: Sequence[Monomial]
    size: int
    is_equation: bool


class Reader:
    """Collects the sums in some equations. Sizes from `count` on are those of sums and of functions' results.

    `arguments` are those of functions such as exp(), which tend to be of order 1, as do the results in `opaque`.
    """

    def __init__(self, count: int) -> None:
        self.count = count
        self.sums: list[Sum] = []
        self.arguments: list[Monomial] = []
        self.opaque: list[int] = []

    def read(self, equations: ca.Function, variables: Sequence[Magnitude]) -> None:
        """`variables` are the entries of the function's argument."""
        work: dict[int, Magnitude] = {}
        for k in range(equations.n_instructions()):
            operation = equations.instruction_id(k)
            sources, targets = equations.instruction_input(k), equations.instruction_output(k)
            if operation == ca.OP_INPUT:
                work[targets[0]] = variables[sources[1]]
            elif operation == ca.OP_CONST:
                work[targets[0]] = Magnitude.of_number(equations.instruction_constant(k))
            elif operation == ca.OP_OUTPUT:
                self.add_equation(work[sources[0]].terms)
            elif operation == ca.OP_CALL:
                work |= {target: self._anything() for target in targets}
            else:
                work[targets[0]] = self._apply(operation, [work[source] for source in sources])

    def add_equation(self, terms: Sequence[Monomial]) -> None:
        if len(terms) > 1 and any(term.powers for term in terms):
            self.sums.append(Sum(terms, self._new_size(), is_equation=True))

    def _apply(self, operation: int, operands: list[Magnitude]) -> Magnitude:
        first, last = operands[0], operands[-1]
        is_constant = first.is_constant and last.is_constant
        if operation == ca.OP_ADD:
            return Magnitude([*self._few(first), *self._few(last)], first.value + last.value, is_constant)
        if operation == ca.OP_SUB:
            terms = [*self._few(first), *(-term for term in self._few(last))]
            return Magnitude(terms, first.value - last.value, is_constant)
        if operation == ca.OP_NEG:
            return Magnitude([-term for term in first.terms], -first.value, is_constant)
        if operation == ca.OP_TWICE:
            return Magnitude(first.terms, 2 * first.value, is_constant)
        if operation == ca.OP_MUL:
            return Magnitude(self._product(first, last, 1.0), first.value * last.value, is_constant)
        if operation == ca.OP_DIV:
            value = first.value / last.value if last.value else math.nan
            return Magnitude(self._product(first, last, -1.0), value, is_constant)
        value = math.nan
        if not math.isnan(first.value + last.value):
            evaluate = ca.DM.binary if len(operands) == 2 else ca.DM.unary
            value = float(evaluate(operation, *(operand.value for operand in operands)))
        return Magnitude(self._function(operation, first, last, value), value, is_constant)

    def _product(self, first: Magnitude, second: Magnitude, exponent: float) -> list[Monomial]:
        if not (first.terms and second.terms):
            return []
        return [self._whole(first) * self._whole(second) ** exponent]

    def _function(self, operation: int, first: Magnitude, last: Magnitude, value: float) -> Sequence[Monomial]:
        exponent = last.value if operation in (ca.OP_POW, ca.OP_CONSTPOW) else _POWERS.get(operation, math.nan)
        if math.isfinite(exponent):
            return [self._whole(first) ** exponent] if first.terms else []
        if operation == ca.OP_FABS:
            return [replace(self._whole(first), sign=1.0)] if first.terms else []
        if operation in _COMPARISONS:  # in an expression they only guard a single point, such as the root of zero
            return []
        if operation in (ca.OP_FMIN, ca.OP_FMAX) and not (first.is_constant and last.is_constant):
            # A constant there is a limit or a guard, which may lie any distance away.
            return [term for operand in (first, last) if not operand.is_constant for term in operand.terms]
        if math.isfinite(value) and value:
            return Magnitude.of_number(value).terms
        if last.terms:
            self.arguments.append(self._whole(last))
        return [Monomial(sign=0.0)] if operation in _ORDER_ONE else self._anything().terms

    def _few(self, magnitude: Magnitude) -> Sequence[Monomial]:
        """A long sum is folded as it grows, or reading it would take time as the square of its length."""
        return magnitude.terms if len(magnitude.terms) < _MOST_TERMS else [self._whole(magnitude)]

    def _whole(self, magnitude: Magnitude) -> Monomial:
        """A sum as one term."""
        terms = magnitude.terms
        if len(terms) == 1:
            return terms[0]
        sign = terms[0].sign if all(term.sign == terms[0].sign for term in terms) else 0.0
        if not any(term.powers for term in terms):
            return Monomial(max(term.constant for term in terms), sign=sign)
        self.sums.append(Sum(terms, self._new_size(), is_equation=False))
        return Monomial(0.0, {self.sums[-1].size: 1.0}, sign, all(term.dormant for term in terms))

    def _anything(self) -> Magnitude:
        self.opaque.append(self._new_size())
        return Magnitude([Monomial(0.0, {self.opaque[-1]: 1.0})])

    def _new_size(self) -> int:
        self.count += 1
        return self.count - 1
