"""The trickle that keeps a balance regular at zero flow. It must be far below the plant's own flows."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import casadi as ca
import numpy as np

from flowsheet.core.errors import listed
from flowsheet.core.system import System

USUAL_TRICKLE = 1e-9  # mol/s
_USUAL_FLOWS = 1e-4, 1e6  # mol/s: the plants that it suits
_TOO_NEAR = 1e2  # times the trickle, where it changes a flow by a part in a million
# Roughly the moles in an SI unit of each kind that can give a plant its size.
_MOLES = {"flow": 1.0, "standard_volume_flow": 1.0, "mass_flow": 20.0, "volume_flow": 1e3}


def trickle(flow: ca.SX, size: float = USUAL_TRICKLE) -> ca.SX:
    """A flow to add to `flow` where it multiplies an intensive unknown, which keeps the equation regular at zero.

    It is `size` when `flow` is zero, and changes a flow of 1e4 times that by one part in 1e12.
    """
    return size**3 / (flow**2 + size**2)


def suitable_trickle(system: System) -> float:
    """For the largest flow that is given or guessed, to the nearest power of ten."""
    if not system.layout.components:
        return USUAL_TRICKLE
    given = np.flatnonzero(system.known & (system.values > 0)).tolist()
    largest = max((system.values[i] * _MOLES.get(system.variables[i].kind, 0.0) for i in given), default=0.0)
    if not largest or _USUAL_FLOWS[0] <= largest <= _USUAL_FLOWS[1]:
        return USUAL_TRICKLE
    return USUAL_TRICKLE * 10.0 ** round(math.log10(largest))


def too_near_the_trickle(trickle: float, streams: Sequence[str], system: System, values: np.ndarray) -> Iterator[str]:
    """An audit. A flow that is all but zero beside larger ones is left out, as it hardly counts in any balance."""
    if not (streams and system.layout.components):
        return
    flows = values[[system.variables.index[f"{stream}.flow"] for stream in streams]]
    if trickle * 1e-9 < flows.max() < _TOO_NEAR * trickle:
        yield (
            f"the flows of {listed(streams, 3)} are so far below those that the model was given that they are taken as "
            "nearly zero, and the results are unreliable. Give the model a flow of this size"
        )
