"""The reactor whose outlet is at chemical equilibrium."""

import casadi as ca
import numpy as np

from flowsheet.core.builder import Equations
from flowsheet.core.errors import listed
from flowsheet.core.measures import GAS_CONSTANT
from flowsheet.thermo.correlations import REFERENCE_P
from flowsheet.units.point import Point
from flowsheet.units.reactor import Reactor
from flowsheet.units.unit import Variable

_TRACE = 1e-12  # mol for each mol of feed


class EquilibriumReactor(Reactor):
    """Each reaction reaches equilibrium, in one phase or two: the sum of ν (g°/RT + ln(f / 1 bar)) is 0.

    Give one of T and duty. The equilibrium constants are taken at T + `approach`.

    The unknowns are logarithms of amounts, so a reactant may fall to 1e-100. Each amount n gains a trace of
    -1e-12 asinh(ln n), which determines the logarithms when species are absent, or are all used up together.
    """

    type = "equilibrium_reactor"
    approach = Variable("temperature_difference", default=0)

    def setup(self) -> None:
        super().setup()
        for count, reaction in enumerate(self.reactions, 1):
            if np.linalg.matrix_rank(self.stoichiometry[:, :count]) < count:
                cause = f"in {self.name}, the reaction `{reaction.name}` is a combination of those before it"
                raise self.node.key_error(cause, "Leave it out of the unit's `reactions`: the equilibrium is the same.")
        if one_way := [reaction.name for reaction in self.reactions if not reaction.reversible]:
            cause = f"{listed(one_way)} is written to run one way, but in {self.name} it runs both ways to equilibrium"
            advice = "Write it with `<=>`, or use a conversion_reactor."
            self.context.variables.warn(f"{self.node.key_place or self.node.place}: {cause}. {advice}")
        self.reacting = np.flatnonzero(self.stoichiometry.any(axis=1)).tolist()
        for i in self.reacting:
            self.context.equilibrium.model.components[i].report_doubts_of_equilibrium()
        names = [self.context.components[i] for i in self.reacting]
        self.ln_moles = self.declare("ln_moles", Variable("number", hidden=True), names)

    def equations(self) -> Equations:
        moles = self.moles(self.progress)
        for k, i in enumerate(self.reacting):
            yield (
                f"amount.{self.context.components[i]}",
                ca.exp(self.ln_moles[k]),
                moles[i] - _TRACE * ca.asinh(self.ln_moles[k]),
            )
            moles[i] = ca.exp(self.ln_moles[k])
        T = self.T + self.approach
        standard = self.context.equilibrium.model.standard_gibbs(T) / (GAS_CONSTANT * T)
        potentials = (standard + self._ln_coefficients() + ca.log(self.P / REFERENCE_P / ca.sum1(moles)))[self.reacting]
        for reaction in self.reactions:
            coefficients = reaction.stoichiometry[self.reacting]
            yield f"equilibrium of {reaction.name}", ca.dot(coefficients, potentials + self.ln_moles), 0
        yield from self.balances(moles)

    def _ln_coefficients(self) -> ca.SX:
        """ln(f / (z P)) for the overall composition z: z = (1 - β) x + β y, with f = x φL P = y φV P."""
        equilibrium, state, beta = self.context.equilibrium, self.outlet.state, self.outlet.vapor_fraction
        x, y = equilibrium.phases(self.T, self.P, state.x, beta, state.split)
        liquid = equilibrium.model.ln_fugacity_coefficients("liquid", self.T, self.P, x)
        vapor = equilibrium.model.ln_fugacity_coefficients("vapor", self.T, self.P, y)
        # A lone vapor is taken apart, so that rounding in β is not multiplied by a huge 1/φL.
        return ca.if_else(beta > 1 - 1e-12, vapor, -ca.log((1 - beta) * ca.exp(-liquid) + beta * ca.exp(-vapor)))

    def guess(self, point: Point) -> None:
        # The feed solves all but the equilibria, so continuation moves each constant from the feed's quotient.
        super().guess(point)
        point[self.ln_moles] = np.log(np.maximum(point.array(self.inlet.x)[self.reacting], 0) + 4 * _TRACE)
