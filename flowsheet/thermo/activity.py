"""The local-composition equations for a liquid's activity coefficients."""

from __future__ import annotations

import casadi as ca


def nrtl(tau: ca.SX, alpha: ca.SX, x: ca.SX) -> tuple[ca.SX, ca.SX]:
    """ln γ and the excess Gibbs energy over RT, by Renon and Prausnitz, with G_ij = exp(-alpha_ij tau_ij)."""
    G = ca.exp(-alpha * tau)
    weights = G.T @ x
    mean_tau = (tau * G).T @ x / weights
    return mean_tau + (tau * G) @ (x / weights) - G @ (x * mean_tau / weights), ca.dot(x, mean_tau)


def wilson(factors: ca.SX, x: ca.SX) -> ca.SX:
    """ln γ by Wilson's equation, from the matrix of Λ_ij."""
    surroundings = factors @ x
    return 1 - ca.log(surroundings) - factors.T @ (x / surroundings)
