"""The balances of a well-mixed liquid."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca
import numpy as np

from flowsheet.core.builder import Equations
from flowsheet.units.context import Context
from flowsheet.units.point import Point
from flowsheet.units.stream import Stream
from flowsheet.units.unit import Unit, Variable


class Liquid:
    """A liquid of the amounts n at T and P: its volume V(n, T) and enthalpy H(n, T), and what changes them.

    Both are in proportion to n, so with concentrations for n they come per unit of volume.
    """

    def __init__(self, context: Context, n: ca.SX, T: ca.SX, P: ca.SX) -> None:
        model, total = context.equilibrium.model, ca.sum1(n)
        self.x = n / total
        self.volume = total * model.volume("liquid", T, P, self.x)
        self.enthalpy = total * model.enthalpy("liquid", T, P, self.x)
        self.partial_volumes, self.expansion = ca.gradient(self.volume, n), ca.gradient(self.volume, T)
        self.partial_enthalpies, self.heat_capacity = ca.gradient(self.enthalpy, n), ca.gradient(self.enthalpy, T)


class Holdup:
    """The liquid in a vessel that it flows through. Its states are the concentrations `c` and the outlet's T.

    With G what the inlets and reactions supply, and s the volume that this and the warming make in a unit of time:

        V c' = G - s c,    V cp T' = heat supplied - h · G,    s = v · G + V (∂v/∂T) T' = outflow + V'

    Here h and v are partial molar. This is the balance on V c and on the enthalpy, with the constraint that the liquid
    fills V differentiated once. So the index is 1 whichever of V, T and the outflow are given, and an error in the
    constraint is washed out like a tracer.
    """

    def __init__(self, unit: Unit) -> None:
        self.unit, self.outlet = unit, unit.outlets[0]
        self.c = unit.declare("c", Variable("concentration"), unit.context.components)

    def equations(self, volume: ca.SX, swelling: ca.SX, duty: ca.SX, made: ca.SX) -> Equations:
        """`swelling` is the rate of change of `volume`, and `made` the flow of each component from reactions."""
        outlet, der = self.outlet, self.unit.context.variables.der
        liquid, total = Liquid(self.unit.context, self.c, outlet.T, outlet.P), ca.sum1(self.c)
        inflow = sum(inlet.flow for inlet in self.unit.inlets)
        extra = self.unit.context.trickle(inflow)  # passes through, so that c is never open
        flows, heat = supplied(self.unit.inlets, extra / len(self.unit.inlets))
        flows += made
        growth = ca.dot(liquid.partial_volumes, flows) + volume * liquid.expansion * der(outlet.T)
        heat += duty - ca.dot(liquid.partial_enthalpies, flows)
        if outlet.state.phase is None:  # an outlet that boils takes more heat with it
            heat -= (outlet.flow + extra) * (outlet.enthalpy - liquid.enthalpy / total)
        yield "material", volume * der(self.c), flows - growth * self.c
        yield "energy", volume * liquid.heat_capacity * der(outlet.T), heat
        yield "outflow", outlet.flow + extra, total * (growth - swelling)
        yield from outlet.composition_is(liquid.x)

    def guess(self, point: Point) -> None:
        """Guess the concentrations from the outlet."""
        x, T, P = point.array(self.outlet.x), point[self.outlet.T], point[self.outlet.P]
        point[self.c] = x / self.unit.context.equilibrium.flash(point.values, x, T=T, P=P, phase="liquid").volume


def supplied(inlets: Sequence[Stream], extra: ca.SX | float = 0.0) -> tuple[ca.SX, ca.SX]:
    """The flows of the components and of enthalpy that some streams bring, each with `extra` added to its flow."""
    flows = sum(((inlet.flow + extra) * inlet.x for inlet in inlets), ca.SX(0))
    return flows, sum(((inlet.flow + extra) * inlet.enthalpy for inlet in inlets), ca.SX(0))


def boiling(unit: Unit, point: Point, x: np.ndarray, T: ca.SX, P: ca.SX) -> list[str]:
    """A warning if a liquid holdup is above its bubble point."""
    if unit.context.equilibrium.flash(point.values, x, T=point[T], P=point[P] * 1.001).vapor_fraction < 1e-9:
        return []
    return [f"{unit.name}: the contents would boil, but are held as a liquid. Raise the pressure, or cool them."]
