"""The numbers that units and streams read and write while they guess starting values."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from flowsheet.core.system import System


class Point:
    """Values in SI, indexed by the model's symbols. A variable gives a float, and a vector an array."""

    def __init__(self, system: System, values: np.ndarray) -> None:
        self.system, self.values = system, values

    def _positions(self, symbol: ca.SX) -> np.ndarray:
        return self.system.variables.positions(symbol)

    def __getitem__(self, symbol: ca.SX) -> Any:
        values = self.array(symbol)
        return float(values[0]) if len(values) == 1 else values

    def array(self, symbol: ca.SX) -> np.ndarray:
        """The values as an array, even if there is only one, as for the composition of a pure fluid."""
        return self.values[self._positions(symbol)]

    def __setitem__(self, symbol: ca.SX, value: Any) -> None:
        """Set a value even if it is a specification, which continuation then brings back to where it was fixed."""
        self.values[self._positions(symbol)] = value

    def guess(self, symbol: ca.SX, value: Any) -> None:
        """Set a value, unless the user gave a value or a guess."""
        positions = self._positions(symbol)
        guessed = np.clip(value, self.system.lower[positions], self.system.upper[positions])
        self.values[positions] = np.where(self.system.known[positions], self.system.values[positions], guessed)

    def given(self, symbol: ca.SX) -> Any:
        """The user's value or guess for a variable or a whole vector, or None."""
        positions = self._positions(symbol)
        if not self.system.known[positions].all():
            return None
        return float(self.system.values[positions[0]]) if len(positions) == 1 else self.system.values[positions]

    def is_fixed(self, symbol: ca.SX) -> bool:
        return bool(self.system.fixed[self._positions(symbol)].all())
