"""What pumps, compressors and turbines share: a change of pressure, measured against the isentropic one."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, ClassVar

from flowsheet.core.builder import Equations
from flowsheet.units.point import Point
from flowsheet.units.single_outlet import SingleOutlet, outlet_pressure
from flowsheet.units.unit import Variable


class Machine(SingleOutlet):
    """Give `efficiency` (or T), and one of P, dP, pressure_ratio and power."""

    direction: ClassVar[int]  # 1 if it takes power and raises the pressure, and -1 if it does the opposite
    can_open_loop = True
    passes_pressure = False
    T = Variable(of="outlet.T")
    P = Variable(of="outlet.P", usual=True)
    dP = Variable("pressure_difference")
    pressure_ratio = Variable("ratio")
    efficiency = Variable("fraction", usual=True, guess=0.75, lower=1e-6)
    power = Variable("power")
    duty = Variable("power", default=0)
    work = Variable("enthalpy", hidden=True)  # done on each mole

    @abstractmethod
    def actual_work(self, isentropic_work: Any, efficiency: Any) -> Any:
        """The work done on each mole, for symbols or numbers."""

    def setup(self) -> None:
        self.isentropic = self.add_state("isentropic", self.inlet.x)

    def equations(self) -> Equations:
        inlet, isentropic = self.inlet, self.isentropic
        yield from self.outlet.carries(inlet)
        yield "isentropic P", isentropic.P, self.P
        yield "entropy", isentropic.entropy, inlet.state.entropy
        yield "efficiency", self.work, self.actual_work(isentropic.enthalpy - inlet.enthalpy, self.efficiency)
        yield "power", self.direction * self.power, (inlet.flow + self.context.trickle(inlet.flow)) * self.work
        yield "pressure_ratio", self.P, self.pressure_ratio * inlet.P
        yield from self.heat_and_pressure(self.outlet.enthalpy - self.work)

    def guess(self, point: Point) -> None:
        inlet = self.inlet
        flow, x, P_in, enthalpy = point[inlet.flow], point.array(inlet.x), point[inlet.P], point[inlet.enthalpy]
        ratio = point.given(self.pressure_ratio) or (2.0**self.direction if point.given(self.dP) is None else None)
        P = point.given(self.P) or (ratio * P_in if ratio else outlet_pressure(point, self))
        entropy = self.context.equilibrium.flash(point.values, x, P=P_in, enthalpy=enthalpy).entropy
        isentropic = self.isentropic.settle(point, P=P, entropy=entropy)
        work = self.actual_work(isentropic.enthalpy - enthalpy, point[self.efficiency])
        self.outlet.guess(point, flow, x, P=P, enthalpy=enthalpy + work)
        point[self.work], point[self.power] = work, self.direction * flow * work
        point[self.dP], point[self.pressure_ratio] = P_in - P, P / P_in

    def audit(self, point: Point) -> list[str]:
        if self.direction * (point[self.pressure_ratio] - 1) > -1e-9:
            return []
        return [f"{self.name}: the pressure {'falls' if self.direction > 0 else 'rises'} across this {self.type}"]
