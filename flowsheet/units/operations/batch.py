"""The batch and semi-batch reactor."""

import casadi as ca
import numpy as np

from flowsheet.core.builder import Equations
from flowsheet.units.point import Point
from flowsheet.units.stream import Stream
from flowsheet.units.unit import Inlet, Unit, Variable
from flowsheet.units.vessel.jacket import Jacket
from flowsheet.units.vessel.liquid import Liquid, boiling, supplied
from flowsheet.units.vessel.reactions import chosen_reactions


class Batch(Unit):
    """A well-mixed liquid that reacts, and may be fed. Give charge, and one of T, duty and a jacket.

    It has no steady state. Where other units are at theirs, it holds its `charge` at `T_charge`, and so a simulation
    starts from there.
    """

    type = "batch"
    options = ("reactions",)
    entering = Inlet("inlet", many=True, optional=True)
    T = Variable("temperature", usual=True)
    T_charge = Variable("temperature", default=298.15)
    P = Variable("pressure", default=101_325.0)
    duty = Variable("power")
    volume = Variable("volume")

    def setup(self) -> None:
        components = self.context.components
        self.node.require("charge", "Say what it holds at the start, as in `charge: {water: 50 kmol}`.")
        self.reactions = chosen_reactions(self, needs_rates=True)
        self.charge = self.declare("charge", Variable("amount", default=0), components)
        self.amounts = self.declare("amounts", Variable("amount"), components)
        self.x = self.declare("x", Variable("fraction"), components)
        self.c = self.declare("c", Variable("concentration"), components)
        self.extent = self.declare("extent", Variable("flow", lower=-np.inf), [r.name for r in self.reactions])
        self.jacket = Jacket(self, self.T, self.duty) if self.node["jacket"].given else None
        self.keys.append("jacket")

    def equations(self) -> Equations:
        der, is_fixed = self.context.variables.der, self.context.variables.is_fixed
        liquid = Liquid(self.context, self.amounts, self.T, self.P)
        flows, heat = supplied(self.inlets)
        for number, reaction in enumerate(self.reactions):
            flows += self.extent[number] * reaction.stoichiometry
            rate = reaction.rate(self.T, self.P, self.x, self.c)
            yield f"rate of {reaction.name}", self.extent[number], self.volume * rate
        at_rest = ca.vertcat(*(is_fixed(rate) for rate in ca.vertsplit(der(self.amounts))))
        yield "material", at_rest * (self.amounts - self.charge), (1 - at_rest) * (flows - der(self.amounts))
        warming = heat + self.duty - ca.dot(liquid.partial_enthalpies, flows) - liquid.heat_capacity * der(self.T)
        as_charged = is_fixed(der(self.T)) * (1 - is_fixed(self.T))
        yield "energy", as_charged * (self.T - self.T_charge), (1 - as_charged) * warming
        yield "volume", self.volume, liquid.volume
        yield "composition", self.x, liquid.x
        yield "concentration", self.c, self.amounts / liquid.volume
        if self.jacket:
            yield from self.jacket.equations()

    def circuits(self) -> list[tuple[list[Stream], list[Stream]]]:
        return super().circuits() if self.inlets else []

    def guess(self, point: Point) -> None:
        point[self.amounts] = point.array(self.charge)
        point.guess(self.T, point[self.T_charge])

    def audit(self, point: Point) -> list[str]:
        warnings = boiling(self, point, point.array(self.x), self.T, self.P)
        if self.node["T_charge"].given and point.is_fixed(self.T) and self.node["T"].given:
            warnings.append(f"{self.name}: T is given, so T_charge has no effect")
        return warnings
