"""What every property model provides. Arguments and results are CasADi expressions in SI."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import casadi as ca
import numpy as np

if TYPE_CHECKING:
    from flowsheet.thermo.components import Component

Phase = Literal["liquid", "vapor"]


class PropertyModel(ABC):
    """Molar properties of one phase, and the equilibrium between two. Mole fractions are taken as they come.

    Enthalpy and entropy include those of formation, so a reactor needs no heat of reaction. Any result may hold
    symbols of the user's parameters.
    """

    k_depends_on_composition: bool = True

    def __init__(self, components: Sequence[Component]) -> None:
        self.components = list(components)
        self.names = [component.name for component in components]
        self.molar_masses = np.array([component.molar_mass for component in components])  # kg/mol

    @abstractmethod
    def ln_k(self, T: ca.SX, P: ca.SX, x: ca.SX, y: ca.SX) -> ca.SX:
        """ln(y/x) at equilibrium between a liquid x and a vapor y."""

    @abstractmethod
    def ln_k_estimate(self, T: ca.SX, P: ca.SX) -> ca.SX:
        """ln K without the compositions, to start from."""

    @abstractmethod
    def ln_fugacity_coefficients(self, phase: Phase, T: ca.SX, P: ca.SX, x: ca.SX) -> ca.SX:
        """ln(f / (x P)) of each component."""

    @abstractmethod
    def enthalpy(self, phase: Phase, T: ca.SX, P: ca.SX, x: ca.SX) -> ca.SX: ...

    @abstractmethod
    def entropy(self, phase: Phase, T: ca.SX, P: ca.SX, x: ca.SX) -> ca.SX: ...

    @abstractmethod
    def volume(self, phase: Phase, T: ca.SX, P: ca.SX, x: ca.SX) -> ca.SX: ...

    @abstractmethod
    def standard_gibbs(self, T: ca.SX) -> ca.SX:
        """The Gibbs energy of each component as an ideal gas at 1 bar, for chemical equilibrium."""
