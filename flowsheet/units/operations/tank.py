"""The tank."""

from functools import reduce

import casadi as ca

from flowsheet.core.builder import Equations
from flowsheet.units.point import Point
from flowsheet.units.single_outlet import outlet_pressure
from flowsheet.units.unit import Inlet, Outlet, Unit, Variable, mixed
from flowsheet.units.vessel.liquid import Holdup, boiling

_GRAVITY = 9.80665


class Tank(Unit):
    """A well-mixed liquid with a level. Give area, and one of level, orifice and the outlet's flow.

    It is adiabatic unless T is given, and at the lowest inlet pressure unless P is.
    """

    type = "tank"
    entering, outlet = Inlet("inlet", many=True), Outlet(phase="liquid")
    area = Variable("area", usual=True)
    level = Variable("length", usual=True, guess=1.0)
    volume = Variable("volume")
    T = Variable(of="outlet.T", displaces=("duty",))
    P = Variable(of="outlet.P", displaces=("dP",))
    duty = Variable("power", default=0)
    dP = Variable("pressure_difference", default=0)

    def setup(self) -> None:
        self.holdup = Holdup(self)
        self.orifice = self.declare("orifice", Variable("area")) if self.node["orifice"].given else None
        self.keys.append("orifice")

    def equations(self) -> Equations:
        swelling = self.area * self.context.variables.der(self.level)
        yield "volume", self.volume, self.area * self.level
        yield from self.holdup.equations(self.volume, swelling, self.duty, ca.SX(0))
        setting = [inlet for inlet in self.inlets if inlet.name not in self.returning] or self.inlets
        yield "pressure", self.P, reduce(ca.fmin, (inlet.P for inlet in setting)) - self.dP
        if self.orifice is not None:
            # Torricelli's law, rounded off over the last micrometre so that its slope stays finite.
            speed = (2 * _GRAVITY) ** 0.5 * self.level / (self.level**2 + 1e-12) ** 0.25
            yield "orifice", self.outlet.flow, self.orifice * speed * ca.sum1(self.holdup.c)

    def guess(self, point: Point) -> None:
        flow, x, state = mixed(point, self.inlets)
        self.outlet.guess(point, flow, x, P=outlet_pressure(point, self), enthalpy=state["enthalpy"])
        self.holdup.guess(point)
        if self.orifice is not None and not point.is_fixed(self.level) and point[self.orifice] > 0:
            point[self.level] = (point[self.outlet.volume_flow] / point[self.orifice]) ** 2 / (2 * _GRAVITY)
        point[self.volume] = point[self.area] * point[self.level]
        point[self.duty] = flow * (point[self.outlet.enthalpy] - state["enthalpy"])
        point[self.dP] = state["P"] - point[self.P]

    def audit(self, point: Point) -> list[str]:
        return boiling(self, point, point.array(self.outlet.x), self.T, self.P)
