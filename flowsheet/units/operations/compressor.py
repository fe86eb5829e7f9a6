"""The compressor and the pump, which differ only in the phase that they expect."""

from typing import Any

from flowsheet.units.machine import Machine
from flowsheet.units.point import Point


class Compressor(Machine):
    """Raises the pressure of a gas. `power` is what the shaft puts in."""

    type = "compressor"
    direction = 1
    wrong_phase = "liquid"

    def actual_work(self, isentropic_work: Any, efficiency: Any) -> Any:
        return isentropic_work / efficiency

    def audit(self, point: Point) -> list[str]:
        vapor = point[self.inlet.vapor_fraction]
        share = vapor if self.wrong_phase == "vapor" else 1 - vapor
        if share < 1e-6 or point[self.inlet.flow] <= 0:
            return super().audit(point)
        return [*super().audit(point), f"{self.name}: {100 * share:.3g} % of what enters is {self.wrong_phase}"]


class Pump(Compressor):
    """Raises the pressure of a liquid."""

    type = "pump"
    wrong_phase = "vapor"
