"""Applying a CasADi function to every row of some arrays, without copying them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np


class RowMap:
    """Any number of rows is done in pieces whose sizes are powers of two, so only a few maps are ever built."""

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self.widths = [function.nnz_out(i) for i in range(function.n_out())]
        self._maps: dict[int, Any] = {}

    def __call__(self, arguments: Sequence[np.ndarray]) -> list[np.ndarray]:
        arguments, count = [np.ascontiguousarray(array, dtype=float) for array in arguments], len(arguments[0])
        results, start = [np.empty((count, width)) for width in self.widths], 0
        while start < count:
            size = 1 << ((count - start).bit_length() - 1)
            if size not in self._maps:
                self._maps[size] = self.function.map(size).buffer()
            buffer, evaluate = self._maps[size]
            for attach, arrays in ((buffer.set_arg, arguments), (buffer.set_res, results)):
                for i, array in enumerate(arrays):
                    attach(i, array[start : start + size].reshape(-1).data)
            evaluate()
            start += size
        return results
