"""What the units with one inlet and one outlet state have in common."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from flowsheet.core.builder import Equations
from flowsheet.units.context import Depth
from flowsheet.units.point import Point
from flowsheet.units.unit import Inlet, Outlet, Unit, Variable


class SingleOutlet(Unit):
    """One stream in and one out, with a duty and a pressure drop."""

    inlet, outlet = Inlet(), Outlet()
    T = Variable(of="outlet.T", usual=True, depth=Depth.PROPERTIES)
    P = Variable(of="outlet.P", displaces=("dP",), depth=Depth.PROPERTIES)
    duty = Variable("power", depth=Depth.PROPERTIES)
    dP = Variable("pressure_difference", default=0, depth=Depth.PROPERTIES)

    def heat_and_pressure(self, enthalpy_out: ca.SX) -> Equations:
        """The energy balance and the pressure drop. `enthalpy_out` is per mole of the inlet."""
        flow = self.inlet.flow + self.context.trickle(self.inlet.flow)
        yield "energy", flow * (enthalpy_out - self.inlet.enthalpy), self.duty
        yield "pressure", self.P, self.inlet.P - self.dP

    def guess(self, point: Point) -> None:
        self.guess_outlet(point, point.array(self.inlet.x))

    def guess_outlet(self, point: Point, moles: np.ndarray) -> None:
        """Guess the outlet, the duty and the pressure drop, given the moles that leave for each mole that enters."""
        flow, growth = point[self.inlet.flow], float(moles.sum())
        heat = (point.given(self.duty) or 0.0) / flow if flow > 0 else 0.0
        enthalpy = (point[self.inlet.enthalpy] + heat) / growth
        self.outlet.guess(point, flow * growth, moles, P=outlet_pressure(point, self), enthalpy=enthalpy)
        point[self.duty] = flow * (growth * point[self.outlet.enthalpy] - point[self.inlet.enthalpy])
        point[self.dP] = point[self.inlet.P] - point[self.P]


def outlet_pressure(point: Point, unit: Any) -> float:
    """The inlet pressure less any drop that the user gave, but still positive."""
    inlet = min(point[stream.P] for stream in unit.inlets)
    return max(inlet - (point.given(unit.dP) or 0.0), 0.01 * inlet)
