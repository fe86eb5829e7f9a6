"""Roots and fractional powers, made straight where an integrator cannot tell their argument from zero.

A level that drains to zero overshoots it by about the absolute tolerance, where sqrt() has no value, and just above it
the slope grows without limit. So within δ of zero, a^e becomes the line a δ^(e-1), which meets it at 0 and at δ. The
line goes on a little way below zero and leads back up. Further down the root is undefined, as it was.
"""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from flowsheet.core.graph import Block, Graph, Template
from flowsheet.core.rewriting import operations, rewritten

_STRAIGHT = 1e-12  # δ, as a share of the size of the argument
_OVERSHOOT = 10.0  # how far the line goes on below zero, in δ
_ROOTS = {ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW}


def with_straight_roots(graph: Graph, values: np.ndarray, scales: np.ndarray) -> Graph:
    """The graph, row for row, with the roots in the user's own equations made straight near zero."""
    owned = {block.template for block in graph.blocks if block.owner}
    blocks = [block if block.template in owned else _straightened(block, values, scales) for block in graph.blocks]
    return (
        graph if all(new is old for new, old in zip(blocks, graph.blocks, strict=True)) else Graph(blocks, graph.size)
    )


def _straightened(block: Block, values: np.ndarray, scales: np.ndarray) -> Block:
    template = block.template
    if not operations(template.function) & _ROOTS:
        return block
    arguments, widths = [ca.SX(0, 1)], [ca.SX(0, 1)]

    def rule(operation: int, operands: list[ca.SX]) -> ca.SX | None:
        if operation == ca.OP_LE:  # the guard on the root of exactly zero, which the line makes needless
            return ca.SX(0)
        exponent = ca.SX(0.5) if operation == ca.OP_SQRT else operands[-1]
        if operation not in _ROOTS or (exponent.is_constant() and float(exponent).is_integer()):
            return None
        argument, width = operands[0], ca.SX.sym("width")
        arguments.append(argument)
        widths.append(width)
        is_near = ca.logic_and(ca.logic_and(argument < width, -_OVERSHOOT * width < argument), exponent > 0)
        return ca.if_else(is_near, width, argument) ** exponent * ca.if_else(is_near, argument / width, 1)

    local, residual = template.function.sx_in(0), rewritten(template.function, rule)
    symbols = ca.vertcat(*widths)
    inner = ca.substitute(ca.vertcat(*arguments), symbols, ca.SX.ones(symbols.numel()) * np.finfo(float).tiny)
    sizes = _sizes(inner, local, values[block.columns], scales[block.columns])
    function = ca.Function("equations", [local], [ca.substitute(residual, symbols, ca.SX(ca.DM(_STRAIGHT * sizes)))])
    return replace(block, template=Template(function, template.labels, template.closures))


def _sizes(arguments: ca.SX, local: ca.SX, values: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Σ |∂a/∂v| scale(v), at the start or with each variable at its scale, whichever is less but not zero."""
    spread = ca.Function("spread", [local], [ca.densify(ca.fabs(ca.jacobian(arguments, local)) @ ca.DM(scales))])
    found = np.array([spread(point).full().ravel() for point in (values, scales)])
    least = np.where(found > 0, found, np.inf).min(axis=0)
    return np.where(np.isfinite(least), least, np.sqrt(np.finfo(float).tiny))
