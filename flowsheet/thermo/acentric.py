"""The acentric factor that puts a vapor pressure through a known point, as a rule the normal boiling point."""

from __future__ import annotations

import math
from collections.abc import Callable

LEE_KESLER = ((5.92714, 15.2518), (6.09648, 15.6875), (1.28862, 13.4721), (0.169347, 0.43577))
"""Each of a to d in ln Pr = a - b/Tr - c ln Tr + d Tr^6, as its value for a simple fluid and its slope in omega."""

REFERENCE = "reference equation of state"
_TOLERANCE = 2.0  # K
_REFERENCE_TOLERANCE = 3.0  # K: with exact constants the miss is the equation's own, as is SRK's for water
_LOWEST, _HIGHEST = -0.6, 2.0  # helium's is -0.39, and a wax's about 1.5
FITTED = "fitted to the boiling point"

Inverse = Callable[[float, float], float]
"""The acentric factor with which an equation boils at a reduced temperature and pressure, or NaN if none will do."""


def is_possible(omega: float) -> bool:
    return _LOWEST < omega < _HIGHEST


def by_lee_kesler(Tr: float, Pr: float) -> float:
    if not (0 < Tr < 1 and 0 < Pr < 1):
        return math.nan
    simple, slope = (a - b / Tr - c * math.log(Tr) + d * Tr**6 for a, b, c, d in zip(*LEE_KESLER, strict=True))
    return (math.log(Pr) - simple) / slope


def boils_near(T: float, Tc: float, omega: float, needed: float, source: str) -> bool:
    """Whether a fluid boils near T with `omega` from this source, where it would take `needed` to boil at T exactly.

    The shift follows from Wilson's ln Pr = 5.373 (1 + omega) (1 - Tc/T), at a fixed pressure.
    """
    if not is_possible(omega):
        return False
    shifted = Tc / (1 + (Tc / T - 1) * (1 + needed) / (1 + omega))
    return abs(shifted - T) < (_REFERENCE_TOLERANCE if source == REFERENCE else _TOLERANCE)
