"""The turbine."""

from typing import Any

from flowsheet.units.machine import Machine


class Turbine(Machine):
    """Expands a gas or a liquid. `power` is what the shaft delivers."""

    type = "turbine"
    direction = -1

    def actual_work(self, isentropic_work: Any, efficiency: Any) -> Any:
        return isentropic_work * efficiency
