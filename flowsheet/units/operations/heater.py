"""The heater."""

from flowsheet.core.builder import Equations
from flowsheet.units.single_outlet import SingleOutlet
from flowsheet.units.unit import Variable


class Heater(SingleOutlet):
    """Adds or removes heat. Give one of T, duty and vapor_fraction."""

    type = "heater"
    can_open_loop = True
    vapor_fraction = Variable(of="outlet.vapor_fraction")

    def equations(self) -> Equations:
        yield from self.outlet.carries(self.inlet)
        yield from self.heat_and_pressure(self.outlet.enthalpy)
