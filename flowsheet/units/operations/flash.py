"""The flash drum."""

from flowsheet.core.builder import Equations
from flowsheet.units.point import Point
from flowsheet.units.single_outlet import outlet_pressure
from flowsheet.units.unit import Inlet, Outlet, Unit, Variable


class Flash(Unit):
    """Separates vapor from liquid at equilibrium. Give two of T, P (or dP), duty and vapor_fraction.

    Outside the two-phase region one outlet is empty, and has the composition of the phase that would appear first.
    """

    type = "flash"
    inlet, vapor, liquid = Inlet(), Outlet(phase="vapor"), Outlet(phase="liquid")
    T = Variable(of="contents.T", usual=True)
    P = Variable(of="contents.P", displaces=("dP",))
    vapor_fraction = Variable(of="contents.vapor_fraction")
    duty = Variable("power")
    dP = Variable("pressure_difference", default=0)

    def setup(self) -> None:
        self.contents = self.add_state("contents", self.inlet.x)

    def equations(self) -> Equations:
        inlet, contents, beta = self.inlet, self.contents, self.vapor_fraction
        x, y = self.context.equilibrium.phases(self.T, self.P, inlet.x, beta, contents.split)
        for name, outlet, share, composition in (("vapor", self.vapor, beta, y), ("liquid", self.liquid, 1 - beta, x)):
            yield f"{name} flow", outlet.flow, share * inlet.flow
            yield from outlet.composition_is(composition)
            yield f"{name} T", outlet.T, self.T
            yield f"{name} P", outlet.P, self.P
        flow = inlet.flow + self.context.trickle(inlet.flow)
        yield "energy", flow * (contents.enthalpy - inlet.enthalpy), self.duty
        yield "pressure", self.P, inlet.P - self.dP

    def guess(self, point: Point) -> None:
        flow, enthalpy = point[self.inlet.flow], point[self.inlet.enthalpy]
        fallback = {"P": outlet_pressure(point, self), "vapor_fraction": 0.5}
        if point.given(self.duty) is not None:
            heated = enthalpy + (point.given(self.duty) / flow if flow > 0 else 0.0)
            order = ("P", "enthalpy") if point.is_fixed(self.dP) else ("enthalpy", "P")
            fallback = {name: {"P": fallback["P"], "enthalpy": heated}[name] for name in order}
        found = self.contents.settle_near(point, **fallback)
        self.vapor.guess(point, flow * found.vapor_fraction, found.y, T=found.T, P=found.P)
        self.liquid.guess(point, flow * (1 - found.vapor_fraction), found.x, T=found.T, P=found.P)
        point[self.duty], point[self.dP] = flow * (found.enthalpy - enthalpy), point[self.inlet.P] - found.P
