"""The forms in which pure-component properties depend on temperature.

Published tables use a dozen forms, most of them singular at the critical point or wild outside their range. Each
property is restated here in one form that is finite and twice differentiable at every positive temperature.
A correlation is a plain list of numbers, so that it can be cached.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np
from numpy.polynomial import polynomial

from flowsheet.core.measures import GAS_CONSTANT
from flowsheet.thermo.acentric import LEE_KESLER

_LEAST_RACKETT_Z = 0.235
REFERENCE_T = 298.15  # K
REFERENCE_P = 1e5  # Pa

Curve = Callable[[float], float]

_CP_SCALE = 500.0  # K
_CP_DEGREE = 9
_PSAT_DEGREE = 7
_HVAP_DEGREE = 6
_WATSON = 0.38
_CRITICAL_ROUNDING = 0.004  # in reduced temperature


def horner(coefficients: Sequence[Any], x: Any) -> Any:
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def clip(value: ca.SX, low: float, high: float) -> ca.SX:
    """Unlike fmin and fmax, this keeps the whole derivative at either limit."""
    return ca.if_else(value < low, low, ca.if_else(value > high, high, value))


def _nodes(low: float, high: float, count: int = 60) -> np.ndarray:
    return low + (high - low) * (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2


def fit_psat(psat: Curve, low: float, high: float) -> list[float]:
    """[low, high, *c], where T ln(psat) is the polynomial c in T scaled to -1..1."""
    T = _nodes(low, high)
    scaled = (2 * T - low - high) / (high - low)
    return [low, high, *polynomial.polyfit(scaled, T * np.log([psat(t) for t in T]), _PSAT_DEGREE, w=1 / T)]


def ln_psat(correlation: Sequence[float], T: ca.SX) -> ca.SX:
    """Outside the range the curvature fades at once, which leaves ln(psat) straight in 1/T (Clausius-Clapeyron)."""
    low, high, *coefficients = correlation
    scaled = (2 * T - (low + high)) / (high - low)
    inside = clip(scaled, -1, 1)
    beyond = scaled - inside
    slope, curvature = (
        ca.if_else(scaled > 0, *polynomial.polyval([1, -1], polynomial.polyder(coefficients, order)).tolist())
        for order in (1, 2)
    )
    return (horner(coefficients, inside) + beyond * (slope + curvature * beyond / (2 + 100 * ca.fabs(beyond)))) / T


def lee_kesler(Tc: Any, Pc: Any, omega: Any, T: ca.SX) -> ca.SX:
    """ln(psat). Above the critical point it goes on straight in 1/T, from a point that is rounded off like hvap."""
    reduced = 1 - below_critical(T, Tc)
    a, b, c, d = (simple + omega * deviation for simple, deviation in LEE_KESLER)
    slope = -b + c * reduced - 6 * d * reduced**7
    return ca.log(Pc) + a - b / reduced - c * ca.log(reduced) + d * reduced**6 + slope * (Tc / T - 1 / reduced)


def fit_cp(cp: Curve, low: float, high: float) -> list[float]:
    """The heat capacity as a polynomial in v = 500 K / (T + 500 K), which is bounded as v lies in 0..1.

    Lightly weighted points outside the range hold it near its values at the two ends.
    """
    v_low, v_high = _CP_SCALE / (high + _CP_SCALE), _CP_SCALE / (low + _CP_SCALE)
    v = np.concatenate([_nodes(v_low, v_high), np.linspace(0.02, v_low, 10), np.linspace(v_high, 1, 10)])
    T = _CP_SCALE / v - _CP_SCALE
    values = np.array([cp(at) for at in np.clip(T, low, high)])
    weights = np.where((low <= T) & (high >= T), np.clip(T / 250, 0, 1) ** 2, 0.005) / values
    return polynomial.polyfit(v, values, _CP_DEGREE, w=weights).tolist()


def cp(correlation: Sequence[float], T: float) -> float:
    return horner(correlation, _CP_SCALE / (T + _CP_SCALE))


def cp_integrals(correlation: Sequence[float], T: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The integrals of cp dT and of cp dT/T from the reference temperature."""
    a = np.asarray(correlation)
    q = -np.cumsum(a[::-1])[::-1][1:]  # cp(v) = cp(1) + (1 - v) q(v)
    powers = np.arange(1, len(a) - 1)
    enthalpy_terms, entropy_terms = (-_CP_SCALE * a[2:] / powers).tolist(), (-q[1:] / powers).tolist()

    def antiderivatives(T: Any) -> tuple[Any, Any]:
        v = _CP_SCALE / (T + _CP_SCALE)
        return (
            float(a[0]) * T - float(a[1] * _CP_SCALE) * ca.log(v) + v * horner(enthalpy_terms, v),
            float(a.sum()) * ca.log(T) - float(q[0]) * ca.log(v) + v * horner(entropy_terms, v),
        )

    (enthalpy, entropy), (enthalpy_0, entropy_0) = antiderivatives(T), antiderivatives(REFERENCE_T)
    return enthalpy - enthalpy_0, entropy - entropy_0


def cp_quadrature(cp: Callable[[ca.SX], ca.SX], T: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The same two integrals for any formula, by Gauss-Legendre quadrature in ln T."""
    span = ca.log(T / REFERENCE_T)
    enthalpy = entropy = ca.SX(0)
    for node, weight in np.transpose(np.polynomial.legendre.leggauss(10)).tolist():
        at = REFERENCE_T * ca.exp(span * (node + 1) / 2)
        term = cp(at) * weight / 2
        enthalpy, entropy = enthalpy + term * at, entropy + term
    return enthalpy * span, entropy * span


def below_critical(T: ca.SX, Tc: Any) -> ca.SX:
    """1 - T/Tc, with the corner at the critical point rounded so that it fades to zero above it."""
    return _CRITICAL_ROUNDING * ca.log1p(ca.exp(ca.fmax(1 - T / Tc, -0.3) / _CRITICAL_ROUNDING))


def fit_hvap(hvap: Curve, low: float, high: float, Tc: float) -> list[float]:
    """[Tc, *c], where hvap is Watson's t^0.38 times the exponential of the polynomial c in t = 1 - T/Tc.

    Lightly weighted points outside the range carry the polynomial on straight.
    """
    t = 1 - _nodes(low, high)[::-1] / Tc
    inside = np.log([hvap(T) for T in Tc * (1 - t)]) - _WATSON * np.log(t)
    hot, cold = np.linspace(0, t[0], 8), np.linspace(t[-1], 1, 8)
    values = [
        inside,
        polynomial.polyval(hot, polynomial.polyfit(t[:10], inside[:10], 1)),
        polynomial.polyval(cold, polynomial.polyfit(t[-10:], inside[-10:], 1)),
    ]
    weights = np.repeat([1, 0.01], [len(t), len(hot) + len(cold)])
    return [Tc, *polynomial.polyfit(np.concatenate([t, hot, cold]), np.concatenate(values), _HVAP_DEGREE, w=weights)]


def hvap(correlation: Sequence[float], T: ca.SX) -> ca.SX:
    Tc, *coefficients = correlation
    t = below_critical(T, Tc)
    return ca.exp(_WATSON * ca.log(t) + horner(coefficients, t))


def fit_liquid_volume(volume: Curve, low: float, Tc: float) -> list[float]:
    """[Tc, *c], where ln V = c0 t^(2/7) + c1 + c2 t + c3 t^2. The first two terms are Rackett's equation."""
    T = _nodes(low, 0.93 * Tc)
    t = 1 - T / Tc
    basis = np.column_stack([t ** (2 / 7), *(t**power for power in range(3))])
    return [Tc, *np.linalg.lstsq(basis, np.log([volume(at) for at in T]), rcond=None)[0]]


def rackett(Tc: Any, Pc: Any, omega: Any) -> list[Any]:
    """Rackett's equation in that form, with Yamada and Gunn's compressibility.

    Their line is for small acentric factors. Followed to those of glycols, it would double the density.
    """
    Z = ca.fmax(0.29056 - 0.08775 * omega, _LEAST_RACKETT_Z)
    return [Tc, ca.log(Z), ca.log(Z * GAS_CONSTANT * Tc / Pc)]


def liquid_volume(correlation: Sequence[Any], T: ca.SX) -> ca.SX:
    Tc, rackett, *coefficients = correlation
    t = below_critical(T, Tc)
    return ca.exp(rackett * t ** (2 / 7) + horner(coefficients, t))
