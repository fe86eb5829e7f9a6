"""The stirred-tank reactor."""

import casadi as ca

from flowsheet.core.builder import Equations
from flowsheet.units.point import Point
from flowsheet.units.reactor import Reactor
from flowsheet.units.stream import trickle
from flowsheet.units.unit import Variable


class Cstr(Reactor):
    """A well-mixed reactor, whose rates are those of its outlet. Give volume, and one of T and duty."""

    type = "cstr"
    volume = Variable("volume", usual=True)

    def equations(self) -> Equations:
        outlet, flow = self.outlet, self.inlet.flow
        concentrations = outlet.x / outlet.state.molar_volume
        rates = ca.vertcat(
            *(reaction.rate(outlet.T, outlet.P, outlet.x, concentrations) for reaction in self.reactions)
        )
        for number, reaction in enumerate(self.reactions):
            yield (
                f"rate of {reaction.name}",
                (flow + trickle(flow)) * self.progress[number],
                self.volume * rates[number],
            )
        yield from self.balances()

    def guess(self, point: Point) -> None:
        super().guess(point)
        if point.is_fixed(self.volume):
            point[self.volume] = 0.0  # the unreacted outlet solves this exactly, and continuation grows the volume
