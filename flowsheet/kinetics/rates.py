"""Rate laws: a formula, or a power law with an Arrhenius constant."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca
import numpy as np

from flowsheet.core.document import Node
from flowsheet.core.errors import did_you_mean
from flowsheet.core.formulas import FORMULA_KEYS, Formula, Local, read_formula
from flowsheet.core.kinds import KINDS
from flowsheet.core.measures import GAS_CONSTANT, PLAIN, Measure, parse_measure
from flowsheet.core.variables import Variables

BASES = {"concentration": "c", "pressure": "p", "fraction": "x"}

_DIRECTION_KEYS = ("k", "activation_energy", "T_ref", "orders")
POWER_LAW_KEYS = (*_DIRECTION_KEYS, "basis", "reference", "reverse")
_TRACE = 1e-9  # of a typical amount: below this, a fractional power turns into a straight line


def read_rate(
    node: Node, names: Sequence[str], left: np.ndarray, right: np.ndarray | None, variables: Variables
) -> Formula:
    """The net rate in terms of T, P, p, c and x. `right` is None for a reaction that runs one way."""
    local = {"T": Local("temperature"), "P": Local("pressure")}
    local |= {symbol: Local(kind, tuple(names)) for kind, symbol in BASES.items()}
    if node.is_mapping:
        node.mapping((*FORMULA_KEYS, *POWER_LAW_KEYS))
    if not node.is_mapping or any(key in node.mapping() for key in FORMULA_KEYS):
        return read_formula(node, variables.defaults.measure("reaction_rate"), local, variables)
    law = _PowerLaw(node, names, local, variables)
    rate = law.direction(node, left)
    if right is not None:
        reverse = node.require("reverse", "A `<=>` reaction needs `reverse: {k: ...}`. If it runs one way, write `=>`.")
        reverse.mapping(_DIRECTION_KEYS)
        rate -= law.direction(reverse, right)
    elif node["reverse"].given:
        raise node["reverse"].key_error("the reaction runs one way, but has a reverse rate", "Write it with `<=>`.")
    return Formula(law.symbols, rate)


class _PowerLaw:
    """k exp(-E/R (1/T - 1/T_ref)) times the product of (amount / reference)^order."""

    def __init__(self, node: Node, names: Sequence[str], local: dict[str, Local], variables: Variables) -> None:
        self.names, self.variables = names, variables
        self.symbols = {name: ca.SX.sym(name, len(entry.labels) or 1) for name, entry in local.items()}
        kind = node["basis"].choice(BASES, "basis") if node["basis"].given else "concentration"
        self.amounts, self.measure = self.symbols[BASES[kind]], variables.defaults.measure(kind)
        self.trace = _TRACE * KINDS[kind].typical
        if node["reference"].given:
            reference = self._constant(node["reference"], self.measure, positive=True)
            self.amounts, self.trace, self.measure = self.amounts / reference, self.trace / reference, PLAIN

    def direction(self, node: Node, coefficients: np.ndarray) -> ca.SX:
        orders = {i: ca.SX(coefficients[i]) for i in np.flatnonzero(coefficients).tolist()}
        if node["orders"].given:
            orders = dict(self._order(name, entry) for name, entry in node["orders"].mapping().items())
        total = float(sum(orders.values())) if self.measure.dimension else 0.0
        k = node.require("k", "Give the rate constant `k`, or a formula as {expr: ..., unit: ...}.")
        T = self.symbols["T"]
        rate = read_formula(k, self._constant_unit(total), {"T": Local("temperature")}, self.variables)(T=T)
        if node["activation_energy"].given:
            energy = self._constant(node["activation_energy"], parse_measure("kJ/mol"))
            T_ref = self._constant(node["T_ref"], parse_measure("K"), positive=True) if node["T_ref"].given else ca.inf
            rate *= ca.exp(-energy / GAS_CONSTANT * (1 / T - 1 / T_ref))
        elif node["T_ref"].given:
            raise node["T_ref"].key_error("T_ref has no effect without `activation_energy`", "Add it, or drop T_ref.")
        for i, order in orders.items():
            rate *= self._power(self.amounts[i], order)
        return rate

    def _order(self, name: str, node: Node) -> tuple[int, ca.SX]:
        if name not in self.names:
            raise node.key_error(f"`{name}` is not a component", did_you_mean(name, self.names))
        order = self._constant(node, PLAIN)
        if order.is_constant() and abs(float(order)) > 20:
            raise node.error(f"an order of {float(order):g} is out of range", "Give one from -20 to 20.")
        if self.measure.dimension and not order.is_constant():
            advice = f"Add `reference: 1 {self.measure.text}` to the rate, and give k in the unit of a rate."
            raise node.error("with an order that is a parameter, k would have no fixed unit", advice)
        return self.names.index(name), order

    def _constant_unit(self, order: float) -> Measure:
        rate = self.variables.defaults.measure("reaction_rate")
        if not order:
            return rate
        text = f"{rate.text}/({self.measure.text})" + (f"^{order:g}" if order != 1 else "")
        dimension = rate.dimension / self.measure.dimension**order
        return Measure(text, rate.factor / self.measure.factor**order, 0.0, dimension)

    def _constant(self, node: Node, measure: Measure, *, positive: bool = False) -> ca.SX:
        value = read_formula(node, measure, {}, self.variables).value
        if positive and value.is_constant() and not float(value) > 0:
            raise node.error("this must be above zero")
        return value

    def _power(self, amount: ca.SX, order: ca.SX) -> ca.SX:
        """amount^order, with a finite value and slope at zero."""
        if order.is_constant() and float(order) >= 0 and float(order).is_integer():
            return amount**order
        rounded = ca.sqrt(amount**2 + self.trace**2)
        return rounded**order * ca.if_else(order > 0, amount / rounded, 1)
