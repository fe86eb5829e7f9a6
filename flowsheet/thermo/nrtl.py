"""Renon and Prausnitz's NRTL liquid under an ideal gas."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import casadi as ca

from flowsheet.core.document import Node
from flowsheet.core.errors import listed
from flowsheet.core.measures import GAS_CONSTANT, PLAIN, parse_measure
from flowsheet.core.variables import Variables
from flowsheet.thermo.binaries import as_matrix, read_pairs, tabulated_pairs
from flowsheet.thermo.components import Component
from flowsheet.thermo.ideal import Ideal
from flowsheet.thermo.model import Phase, PropertyModel

_USUAL_ALPHA = 0.3


class Nrtl(Ideal):
    """K = gamma psat / P, with tau_ij = a_ij + b_ij / T and G_ij = exp(-alpha_ij tau_ij)."""

    k_depends_on_composition = True
    liquids_can_split = True

    def __init__(self, components: Sequence[Component], a: ca.SX, b: ca.SX, alpha: ca.SX) -> None:
        super().__init__(components)
        T, x = ca.SX.sym("T"), ca.SX.sym("x", len(components))
        tau = a + b / T
        G = ca.exp(-alpha * tau)
        weights = G.T @ x
        mean_tau = (tau * G).T @ x / weights
        ln_gamma = mean_tau + (tau * G) @ (x / weights) - G @ (x * mean_tau / weights)
        gibbs = GAS_CONSTANT * T * ca.dot(x, mean_tau)
        entropy = -ca.jacobian(gibbs, T)
        results = {"ln_gamma": ln_gamma, "enthalpy": gibbs + T * entropy, "entropy": entropy}
        options = {"allow_free": True, "cse": True}
        self._excess = ca.Function("excess", [T, x], list(results.values()), ["T", "x"], list(results), options)

    @classmethod
    def read(cls, options: Node, components: Sequence[Component], variables: Variables) -> PropertyModel:
        options.mapping(["model", "a", "b", "alpha"])
        a = read_pairs(options["a"], components, PLAIN, variables, symmetric=False)
        b = read_pairs(options["b"], components, parse_measure("K"), variables, symmetric=False)
        alpha = read_pairs(options["alpha"], components, PLAIN, variables, symmetric=True)
        given, names, size = a | b, [component.name for component in components], len(components)
        for i, j in given:
            if (j, i) not in given:
                key = "a" if (i, j) in a else "b"
                cause = f"NRTL is given for {names[i]} with {names[j]}, but not for {names[j]} with {names[i]}"
                raise options[key].key_error(cause, f"Add {names[j]}: {{{names[i]}: ...}} under `{key}`.")
        b = {pair: value for pair, value in tabulated_pairs("nrtl", "bij", components).items() if pair not in a} | b
        alpha = {
            pair: value for pair, value in tabulated_pairs("nrtl", "alphaij", components).items() if pair not in given
        } | alpha
        if missing := [f"{names[i]}/{names[j]}" for i, j in combinations(range(size), 2) if (i, j) not in a | b]:
            variables.warn(
                f"{options.place}: no NRTL parameters are known for {listed(missing)}, so each such pair mixes "
                "ideally. Give `a` or `b` for it under `thermo`."
            )
        alpha = dict.fromkeys(a | b, ca.SX(_USUAL_ALPHA)) | alpha
        return cls(components, *(as_matrix(pairs, size) for pairs in (a, b, alpha)))

    def ln_fugacity_coefficients(self, phase: Phase, T: ca.SX, P: ca.SX, x: ca.SX) -> ca.SX:
        return super().ln_fugacity_coefficients(phase, T, P, x) + self._excess_of("ln_gamma", phase, T, x)

    def enthalpy(self, phase: Phase, T: ca.SX, P: ca.SX, x: ca.SX) -> ca.SX:
        return super().enthalpy(phase, T, P, x) + self._excess_of("enthalpy", phase, T, x)

    def entropy(self, phase: Phase, T: ca.SX, P: ca.SX, x: ca.SX) -> ca.SX:
        return super().entropy(phase, T, P, x) + self._excess_of("entropy", phase, T, x)

    def _excess_of(self, name: str, phase: Phase, T: ca.SX, x: ca.SX) -> ca.SX:
        return self._excess(T=T, x=x)[name] if phase == "liquid" else ca.SX(0)
