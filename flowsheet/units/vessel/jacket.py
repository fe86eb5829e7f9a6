"""The cooling or heating jacket of a stirred vessel."""

from __future__ import annotations

import math

import casadi as ca

from flowsheet.core.builder import Equations
from flowsheet.units.point import Point
from flowsheet.units.unit import Unit, Variable

_WATER_CP, _WATER_MOLAR_MASS = 75.3, 0.018015


class Jacket:
    """A coolant that passes the wall in plug flow: duty = C (T_in - T) (1 - exp(-UA / C)), with C = flow * cp.

    With a `holdup`, the coolant then mixes with that amount, which delays its outlet temperature `jacket.T`.
    The vessel's duty is the jacket's and `other_duty` together.
    """

    def __init__(self, unit: Unit, T: ca.SX, duty: ca.SX) -> None:
        def declare(key: str, entry: Variable) -> ca.SX:
            return unit.declare(f"jacket.{key}", entry)

        self.vessel_T, self.vessel_duty, self.context = T, duty, unit.context
        self.UA = declare("UA", Variable("conductance", usual=True, guess=1e3))
        self.flow = declare("flow", Variable("flow", usual=True, guess=50.0))
        self.mass_flow = declare("mass_flow", Variable("mass_flow"))
        self.T_in = declare("T_in", Variable("temperature", usual=True, guess=290.0))
        self.T = declare("T", Variable("temperature"))
        self.duty = declare("duty", Variable("power"))
        self.cp = declare("cp", Variable("entropy", default=_WATER_CP, lower=0.0))
        self.molar_mass = declare("molar_mass", Variable("molar_mass", default=_WATER_MOLAR_MASS))
        self.holdup = declare("holdup", Variable("amount", usual=True)) if unit.node["jacket"]["holdup"].given else None
        self.other_duty = unit.declare("other_duty", Variable("power", default=0))

    def equations(self) -> Equations:
        capacity = (self.flow + self.context.trickle(self.flow)) * self.cp
        stored = 0 if self.holdup is None else self.holdup * self.cp * self.context.variables.der(self.T)
        yield "jacket.transfer", self.duty, capacity * (self.T_in - self.vessel_T) * (1 - ca.exp(-self.UA / capacity))
        yield "jacket.energy", stored, capacity * (self.T_in - self.T) - self.duty
        yield "jacket.mass_flow", self.mass_flow, self.flow * self.molar_mass
        yield "duty", self.vessel_duty, self.duty + self.other_duty

    def guess(self, point: Point, T: float) -> float:
        """Guess the jacket around a vessel at T, and return the vessel's duty."""
        if point.given(self.mass_flow) is not None:
            point.guess(self.flow, point.given(self.mass_flow) / point[self.molar_mass])
        capacity = max(point[self.flow] * point[self.cp], 1e-9)
        point[self.mass_flow] = point[self.flow] * point[self.molar_mass]
        point[self.T] = T + (point[self.T_in] - T) * math.exp(-point[self.UA] / capacity)
        point[self.duty] = capacity * (point[self.T_in] - point[self.T])
        return point[self.duty] + (point.given(self.other_duty) or 0.0)
