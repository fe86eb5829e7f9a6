"""The reactor whose conversions or extents are given."""

import casadi as ca
import numpy as np

from flowsheet.core.builder import Equations
from flowsheet.units.context import Depth
from flowsheet.units.point import Point
from flowsheet.units.reactor import Reactor
from flowsheet.units.unit import Variable


class ConversionReactor(Reactor):
    """For each reaction give `conversion.<reaction>.<reactant>` or `extent.<reaction>`, and give one of T and duty.

    A conversion is the share that a reaction takes of a reactant's supply: what is fed, and what the reactions before
    it in the list make. So the same rule serves reactions in parallel and in series.
    """

    type = "conversion_reactor"
    depth = Depth.COMPOSITION

    def setup(self) -> None:
        super().setup()
        self.conversions: list[tuple[int, int, ca.SX]] = []  # a reaction, a reactant and their conversion
        for number, reaction in enumerate(self.reactions):
            reactants = np.flatnonzero(reaction.stoichiometry < 0).tolist()
            entry = Variable("fraction", usual=True, lower=-np.inf if reaction.reversible else 0.0)
            symbols = self.declare(
                f"conversion.{reaction.name}", entry, [self.context.components[i] for i in reactants]
            )
            self.conversions += [(number, i, symbols[k]) for k, i in enumerate(reactants)]

    def equations(self) -> Equations:
        for number, i, conversion in self.conversions:
            made = np.maximum(self.stoichiometry[i, :number], 0)
            supply = self.inlet.x[i] + sum(made[j] * self.progress[j] for j in np.flatnonzero(made).tolist())
            # The conversion of an absent reactant is 0 if it is computed, and converts nothing if it is given.
            supply += self.context.trickle(supply) * (1 - self.context.variables.is_fixed(conversion))
            name = f"conversion.{self.reactions[number].name}.{self.context.components[i]}"
            yield name, conversion * supply, -self.stoichiometry[i, number] * self.progress[number]
        yield from self.balances()

    def guess(self, point: Point) -> None:
        flow, x, progress = point[self.inlet.flow], point.array(self.inlet.x), np.zeros(len(self.reactions))
        for number, coefficients in enumerate(self.stoichiometry.T):
            reactants = [(i, conversion) for reaction, i, conversion in self.conversions if reaction == number]
            supply, left = x + np.maximum(self.stoichiometry, 0) @ progress, x + self.stoichiometry @ progress
            most = min(left[i] / -coefficients[i] for i, _ in reactants)
            wanted = [point.given(c) * supply[i] / -coefficients[i] for i, c in reactants if point.given(c) is not None]
            if flow > 0 and point.given(self.extent[number]) is not None:
                wanted.append(point.given(self.extent[number]) / flow)
            progress[number] = min(*wanted, most) if wanted else most / 2
            for i, conversion in reactants:
                point[conversion] = -coefficients[i] * progress[number] / supply[i] if supply[i] > 0 else 0.0
        self.guess_progress(point, progress)
