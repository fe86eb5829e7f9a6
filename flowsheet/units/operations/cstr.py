"""The stirred-tank reactor."""

from functools import cached_property

import casadi as ca

from flowsheet.core.builder import Equations
from flowsheet.units.point import Point
from flowsheet.units.reactor import Reactor
from flowsheet.units.single_outlet import outlet_pressure
from flowsheet.units.unit import Variable
from flowsheet.units.vessel.ignition import Ignition
from flowsheet.units.vessel.jacket import Jacket
from flowsheet.units.vessel.liquid import Holdup, boiling


class Cstr(Reactor):
    """A well-mixed reactor, whose rates are those of its outlet. Give volume, and one of T, duty and a jacket.

    With `holdup: liquid` it is full of liquid, whose concentrations `c` and temperature are states.
    """

    type = "cstr"
    options = ("reactions", "holdup")
    volume = Variable("volume", usual=True)
    needs_rates = True

    def setup(self) -> None:
        super().setup()
        self.holdup = (
            Holdup(self) if self.node["holdup"].given and self.node["holdup"].choice(["liquid"], "holdup") else None
        )
        self.jacket = Jacket(self, self.outlet.T, self.duty) if self.node["jacket"].given else None
        self.keys.append("jacket")

    def equations(self) -> Equations:
        outlet, flow = self.outlet, self.inlet.flow
        concentrations = self.holdup.c if self.holdup else outlet.x / outlet.state.molar_volume
        rates = ca.vertcat(
            *(reaction.rate(outlet.T, outlet.P, outlet.x, concentrations) for reaction in self.reactions)
        )
        for number, reaction in enumerate(self.reactions):
            yield (
                f"rate of {reaction.name}",
                (flow + self.context.trickle(flow)) * self.progress[number],
                self.volume * rates[number],
            )
        if self.holdup:
            made = ca.mtimes(ca.sparsify(ca.DM(self.stoichiometry)), self.extent)
            yield "extent", self.extent, self.volume * rates
            yield from self.holdup.equations(self.volume, self.context.variables.der(self.volume), self.duty, made)
            yield "pressure", self.P, self.inlet.P - self.dP
        else:
            yield from self.balances()
        if self.jacket:
            yield from self.jacket.equations()

    def guess(self, point: Point) -> None:
        super().guess(point)
        if point.is_fixed(self.volume):
            if point.is_fixed(self.T) or not point[self.inlet.flow] > 0:
                point[self.volume] = 0.0  # the unreacted outlet solves this exactly, and continuation grows the volume
            else:
                self._guess_temperature(point)
        if self.holdup:
            self.holdup.guess(point)
        if self.jacket:
            self.jacket.guess(point, point[self.T])

    def _guess_temperature(self, point: Point) -> None:
        """The user's guess for T picks among several steady states."""

        def duty(T: float) -> float:
            return self.jacket.guess(point, T) if self.jacket else point.given(self.duty) or 0.0

        P = point.given(self.P) or outlet_pressure(point, self)
        point[self.volume], flow = point.given(self.volume), point[self.inlet.flow]
        T, progress = self._ignition.search(point, point[self.volume], P, duty, point.given(self.T))
        moles = point.array(self.inlet.x) + self.stoichiometry @ progress
        point[self.progress], point[self.extent] = progress, progress * flow
        # Enthalpy, and not T, places an outlet that boils at one temperature.
        enthalpy = (point[self.inlet.enthalpy] + duty(T) / flow) / moles.sum()
        self.outlet.guess(point, flow * moles.sum(), moles, P=P, enthalpy=enthalpy)
        point[self.duty] = duty(T)

    @cached_property
    def _ignition(self) -> Ignition:
        return Ignition(self)

    def audit(self, point: Point) -> list[str]:
        return boiling(self, point, point.array(self.outlet.x), self.T, self.P) if self.holdup else []
