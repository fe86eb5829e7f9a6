"""The plug-flow reactor."""

import casadi as ca
import numpy as np

from flowsheet.core.builder import Equations
from flowsheet.core.document import Node
from flowsheet.core.specifications import FREE
from flowsheet.units.point import Point
from flowsheet.units.profiles.collocation import POINTS, collocate, read_elements
from flowsheet.units.profiles.marching import Marcher
from flowsheet.units.reactor import Reactor
from flowsheet.units.unit import Variable

_MINOR = 1e-5  # above this mole fraction, the mesh follows relative changes
_VAST = 1e7  # m^3 for each mol/s


class Pfr(Reactor):
    """A tube with no mixing along it. Give volume, and T to hold it isothermal or a duty to spread evenly along it.

    With z the share of the volume passed, d(progress)/dz = volume * rate / flow. The pressure falls linearly.
    """

    type = "pfr"
    options = (*Reactor.options, "elements", "report")
    volume = Variable("volume", usual=True)
    needs_rates = True

    @classmethod
    def inner_states(cls, node: Node) -> int:
        return read_elements(node) * POINTS

    def setup(self) -> None:
        super().setup()
        names, components = [reaction.name for reaction in self.reactions], self.context.components
        self.points = []
        for element in range(1, read_elements(self.node) + 1):
            for number in range(1, POINTS + 1):
                key = f"element{element}.point{number}"
                progress = self.declare(f"{key}.progress", Variable("number", hidden=True), names)
                s = self.add_state(key, self.declare(f"{key}.x", Variable("number", hidden=True), components))
                self.points.append(
                    ca.vertcat(progress, s.x, s.T, s.P, s.enthalpy, s.molar_volume, s.vapor_fraction, s.split)
                )
        self.z = self._report() if self.node["report"].given and self.node["report"].flag() else None

    def _report(self) -> ca.SX:
        """Show z, T and x at the end of each element."""
        ends = self.states[POINTS - 1 :: POINTS]
        for number, state in enumerate(ends, 1):
            self.declare(f"T.{number}", Variable(), symbol=state.T)
            self.declare(f"x.{number}", Variable(), self.context.components, state.x)
        return self.declare("z", Variable("number"), [str(number) for number in range(1, len(ends) + 1)])

    def equations(self) -> Equations:
        start = ca.vertcat(ca.SX.zeros(len(self.reactions)), self.inlet.x)
        sizes = np.full(start.numel(), _MINOR)
        mesh = collocate(self.context.builder, self.name, self.node, start, self.points, sizes, self._at_point)
        self.marcher = Marcher(mesh)
        yield "end", self.progress, self.points[-1][: len(self.reactions)]
        yield from self.balances()
        if self.z is not None:
            yield "z", self.z, mesh.ends(self.context.variables)[1:]

    def _at_point(self, values: ca.SX, rises: ca.SX, width: ca.SX, z: ca.SX) -> Equations:
        inlet, count, carried = self.inlet, len(self.reactions), rises.numel()
        progress, x = values[:count], values[count:carried]
        T, P, enthalpy, molar_volume = ca.vertsplit(values[carried : carried + 4])
        flow, moles = inlet.flow + self.context.trickle(inlet.flow), self.moles(progress)
        for number, reaction in enumerate(self.reactions):
            # A spent reactant may dip below zero inside an element. There the rate is mirrored, which brings it back.
            rate = sum(
                weight * reaction.rate(T, P, present, present / molar_volume)
                for weight, present in ((2, ca.if_else(x >= 0, x, 0)), (-1, ca.if_else(x >= 0, x, -x)))
            )
            yield f"rate of {reaction.name}", rises[number], width * self.volume * rate / flow
        yield "composition", ca.sum1(moles) * x, moles
        heated = ca.sum1(moles) * enthalpy - inlet.enthalpy - z * self.duty / flow
        yield "energy", ca.if_else(self._is_isothermal(), T - self.T, heated), 0
        yield "pressure", P, inlet.P - z * self.dP

    def _is_isothermal(self) -> ca.SX:
        """Not if the duty is fixed. If T and the duty are both free, as in reconciling, the one in the file decides."""
        is_fixed = self.context.variables.is_fixed
        return (1 - is_fixed(self.duty)) * (is_fixed(self.T) if self._states_duty() else 1)

    def _states_duty(self) -> bool:
        return self.node["duty"].given and self.node["duty"].value != FREE

    def guess(self, point: Point) -> None:
        super().guess(point)
        point.guess(self.duty, point[self.duty])
        point[self.states[0].x] = x = point.array(self.inlet.x)
        point.values[self.marcher.mesh.start] = [*np.zeros(len(self.reactions)), *x]
        isothermal = not point.is_fixed(self.duty) and (point.is_fixed(self.T) or not self._states_duty())
        state = {"T": point[self.T]} if isothermal else {"enthalpy": point[self.inlet.enthalpy]}
        self.states[0].settle(point, P=point[self.inlet.P], **state)
        if point.given(self.volume) is None:
            # Where the reaction is under way, and not over, so that a specification downstream has a slope to follow.
            point[self.volume] = _VAST * point[self.inlet.flow]
            point[self.volume] *= self.marcher.first_change(point)
        self.marcher.start(point)
        self.guess_progress(point, point.array(self.points[-1][: len(self.reactions)]))

    def audit(self, point: Point) -> list[str]:
        return self.marcher.audit(point) if point[self.inlet.flow] > 0 else []
