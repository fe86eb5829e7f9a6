"""Raoult's law: an ideal gas over an ideal solution."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca

from flowsheet.core.document import Node
from flowsheet.core.measures import GAS_CONSTANT
from flowsheet.core.variables import Variables
from flowsheet.thermo.components import Component
from flowsheet.thermo.model import Phase, PropertyModel


class Ideal(PropertyModel):
    """K = psat / P. A liquid is its saturated vapor, condensed and then compressed at constant volume."""

    k_depends_on_composition = False

    def __init__(self, components: Sequence[Component]) -> None:
        super().__init__(components)
        self._ln_psat = self.each(Component.ln_psat)
        self._latent_heats = self.each(Component.heat_of_vaporization)
        self._liquid_volumes = self.each(Component.liquid_volume)
        self._condensing_pressures = self.each(_condensing_pressure)

    @classmethod
    def read(cls, options: Node, components: Sequence[Component], variables: Variables) -> PropertyModel:
        options.mapping(["model"])
        return cls(components)

    def ln_k(self, T: ca.SX, P: ca.SX, x: ca.SX, y: ca.SX) -> ca.SX:
        return self.ln_fugacity_coefficients("liquid", T, P, x)

    def ln_k_estimate(self, T: ca.SX, P: ca.SX) -> ca.SX:
        return self._ln_psat(T) - ca.log(P)

    def ln_fugacity_coefficients(self, phase: Phase, T: ca.SX, P: ca.SX, x: ca.SX) -> ca.SX:
        return ca.SX.zeros(len(self.names)) if phase == "vapor" else self.ln_k_estimate(T, P)

    def enthalpy(self, phase: Phase, T: ca.SX, P: ca.SX, x: ca.SX) -> ca.SX:
        if phase == "vapor":
            return self.gas_enthalpy(T, x)
        compression = self._liquid_volumes(T) * (P - self._condensing_pressures(T))
        return self.gas_enthalpy(T, x) + ca.dot(x, compression - self._latent_heats(T))

    def entropy(self, phase: Phase, T: ca.SX, P: ca.SX, x: ca.SX) -> ca.SX:
        if phase == "vapor":
            return self.gas_entropy(T, P, x)
        condensation = GAS_CONSTANT * self.ln_k_estimate(T, P) + self._latent_heats(T) / T
        return self.gas_entropy(T, P, x) - ca.dot(x, condensation)

    def volume(self, phase: Phase, T: ca.SX, P: ca.SX, x: ca.SX) -> ca.SX:
        return GAS_CONSTANT * T / P if phase == "vapor" else ca.dot(x, self._liquid_volumes(T))


def _condensing_pressure(component: Component, T: ca.SX) -> ca.SX:
    """The vapor pressure, levelling off at the critical pressure: a dissolved gas's extrapolated one is huge."""
    limit = component.constant("Pc") if component.has("Pc") else 1e7
    return limit * ca.tanh(ca.exp(component.ln_psat(T)) / limit)
