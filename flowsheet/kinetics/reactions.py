"""Reactions: a balanced equation and, if it has one, a rate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from flowsheet.core.document import Node
from flowsheet.core.errors import InputError, Place
from flowsheet.core.formulas import Formula
from flowsheet.core.variables import Variables
from flowsheet.kinetics.rates import read_rate
from flowsheet.kinetics.stoichiometry import read_equation, require_balanced

_ABSENT = 1e-30  # stands for zero, where the slope of a square root in a user's formula would be infinite

REACTION_KEYS = ("equation", "rate")


@dataclass(frozen=True, eq=False)
class Reaction:
    name: str
    stoichiometry: np.ndarray  # over the components; negative for a reactant
    reversible: bool
    place: Place
    law: Formula | None = None

    def rate(self, T: ca.SX, P: ca.SX, x: ca.SX, c: ca.SX) -> ca.SX:
        """The net rate of the extent in mol/(m^3 s), at mole fractions x and concentrations c."""
        if self.law is None:
            advice = "Add `rate:` to it, or use a reactor that takes a conversion or reaches equilibrium."
            raise InputError(f"the reaction `{self.name}` has no rate", advice, self.place)
        return self.law(T=T, P=P, x=x + _ABSENT, p=(x + _ABSENT) * P, c=c + _ABSENT)


def read_reactions(
    node: Node, names: Sequence[str], atoms: Sequence[Mapping[str, float]] | None, variables: Variables
) -> dict[str, Reaction]:
    """Read the `reactions` section. Each entry is `{equation, rate}`, or the equation alone.

    A molecule in `atoms` may carry `reaction_warnings`: doubts of its data that matter only if it reacts.
    """
    reactions = {}
    for name, entry in node.mapping().items():
        if not names:
            raise entry.key_error("a reaction needs components", "List them under `components`.")
        parts = entry.mapping(REACTION_KEYS) if entry.is_mapping else {}
        equation = entry.require("equation") if entry.is_mapping else entry
        left, right, reversible = read_equation(equation, names)
        if atoms is not None:
            require_balanced(name, equation, left, right, atoms)
            for i in np.flatnonzero(right - left).tolist():
                for warning in getattr(atoms[i], "reaction_warnings", ()):
                    variables.warn(warning)
        law = (
            read_rate(parts["rate"], names, left, right if reversible else None, variables) if "rate" in parts else None
        )
        reactions[name] = Reaction(name, right - left, reversible, equation.place, law)
    return reactions
