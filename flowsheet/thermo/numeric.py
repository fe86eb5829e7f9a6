"""Small numeric tools for flashes, where the cost of a call matters more than the arithmetic."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import accumulate

import casadi as ca
import numpy as np

from flowsheet.core.variables import Variables


class Kernel:
    """Expressions evaluated in place. Write to `inputs`, call `run`, and read `outputs`, all of them arrays by name.

    Any other symbol in the expressions is one of the model's variables, and `load` reads its value.
    """

    def __init__(self, inputs: dict[str, ca.SX], outputs: dict[str, ca.SX], variables: Variables) -> None:
        arguments, results = ca.vertcat(*inputs.values()), ca.densify(ca.vertcat(*outputs.values()))
        own = {symbol.element_hash() for symbol in arguments.nonzeros()}
        others = ca.vertcat(ca.SX(0, 1), *(s for s in ca.symvar(results) if s.element_hash() not in own))
        self._positions = variables.positions(others)
        self._function = ca.Function("kernel", [ca.vertcat(arguments, others)], [results], {"cse": True})
        self._arguments, self._results = np.zeros(self._function.nnz_in(0)), np.zeros(results.numel())
        self._others = self._arguments[arguments.numel() :]
        self.inputs, self.outputs = _views(self._arguments, inputs), _views(self._results, outputs)
        self._buffer, self.run = self._function.buffer()
        self._buffer.set_arg(0, self._arguments.data)
        self._buffer.set_res(0, self._results.data)

    def load(self, values: np.ndarray) -> None:
        if len(self._positions):
            self._others[:] = values[self._positions]

    def __call__(self, **arguments: float | np.ndarray) -> dict[str, np.ndarray]:
        """The outputs, which the next call overwrites. An input that is not given keeps its value."""
        for name, value in arguments.items():
            self.inputs[name][:] = value
        self.run()
        return self.outputs


def _views(array: np.ndarray, parts: dict[str, ca.SX]) -> dict[str, np.ndarray]:
    ends = accumulate(part.numel() for part in parts.values())
    return {name: array[end - part.numel() : end] for (name, part), end in zip(parts.items(), ends, strict=True)}


def bracket_root(
    rising: Callable[[float], float], start: float, step: float, limits: tuple[float, float], tolerance: float
) -> tuple[float, float]:
    """Two points that enclose the root or the jump of a rising function, or the nearest limit twice.

    It strides out from `start`, then closes in by Chandrupatla's method: inverse quadratic interpolation where
    that is safe, else bisection. It stops when the points are `tolerance` apart.
    """
    a = b = min(max(start, limits[0]), limits[1])
    fa = fb = rising(a)
    while fa * fb > 0:
        b, fb = a, fa
        a = min(max(b - math.copysign(step, fb), limits[0]), limits[1])
        if a == b:
            return a, a
        fa, step = rising(a), 1.6 * step
    if not fa * fb < 0:
        return (a, a) if fa == 0 else (b, b)
    t = fa / (fa - fb)
    while abs(b - a) > tolerance:
        margin = min(0.5, 0.4 * tolerance / abs(b - a))
        x = a + min(max(t, margin), 1 - margin) * (b - a)
        fx = rising(x)
        if not abs(fx) > 0:
            return (x, x) if fx == 0 else (a, b)
        if (fx > 0) == (fa > 0):
            c, fc = a, fa
        else:
            c, fc, b, fb = b, fb, a, fa
        a, fa = x, fx
        xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
        is_safe = phi**2 < xi and (1 - phi) ** 2 < 1 - xi
        t = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb) if is_safe else 0.5
    return a, b
