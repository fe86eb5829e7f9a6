"""What the reactors share: their reactions, and balances in the extents."""

from __future__ import annotations

from typing import ClassVar

import casadi as ca
import numpy as np

from flowsheet.core.builder import Equations
from flowsheet.units.context import Depth
from flowsheet.units.point import Point
from flowsheet.units.single_outlet import SingleOutlet
from flowsheet.units.unit import Variable
from flowsheet.units.vessel.reactions import chosen_reactions


class Reactor(SingleOutlet):
    """A subclass adds one equation for each entry of `progress`: a reaction's extent per mole of feed.

    Written per mole of feed, the balances stay regular when the feed is empty.
    """

    options: ClassVar[tuple[str, ...]] = ("reactions",)
    needs_rates: ClassVar[bool] = False

    def setup(self) -> None:
        self.reactions = chosen_reactions(self, self.needs_rates)
        names = [reaction.name for reaction in self.reactions]
        self.stoichiometry = np.array([reaction.stoichiometry for reaction in self.reactions]).T
        self.progress = self.declare("progress", Variable("number", hidden=True), names)
        self.extent = self.declare("extent", Variable("flow", lower=-np.inf), names)

    def moles(self, progress: ca.SX) -> ca.SX:
        """The amount of each component, for each mole of feed."""
        return self.inlet.x + ca.mtimes(ca.sparsify(ca.DM(self.stoichiometry)), progress)

    def balances(self, moles: ca.SX | None = None) -> Equations:
        """Extents, material, energy and pressure. `moles` is what leaves, if not just what `progress` gives."""
        moles = self.moles(self.progress) if moles is None else moles
        growth = ca.sum1(moles)
        self.outlet.sums_to_one = True
        yield "extent", self.extent, self.inlet.flow * self.progress
        yield "material", self.outlet.flow, growth * self.inlet.flow
        yield "composition", growth * self.outlet.x, moles
        if self.context.depth == Depth.PROPERTIES:
            yield from self.heat_and_pressure(growth * self.outlet.enthalpy)

    def guess(self, point: Point) -> None:
        self.guess_progress(point, np.zeros(len(self.reactions)))

    def guess_progress(self, point: Point, progress: np.ndarray) -> None:
        point[self.progress], point[self.extent] = progress, progress * point[self.inlet.flow]
        moles = point.array(self.inlet.x) + self.stoichiometry @ progress
        if self.context.depth == Depth.PROPERTIES:
            self.guess_outlet(point, moles)
        else:
            self.outlet.guess(point, point[self.inlet.flow] * moles.sum(), moles)
