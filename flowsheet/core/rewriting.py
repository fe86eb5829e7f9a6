"""Building an SX function's expressions again, with some of its operations replaced."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca

Rule = Callable[[int, list[ca.SX]], ca.SX | None]
"""An operation's code and its operands -> what stands in its place, or None to keep it."""
CallRule = Callable[[ca.Function, ca.SX], ca.SX]
"""A called function and its arguments, as one column -> its results, as one column."""
RootRule = Callable[[ca.SX, ca.SX], ca.SX | None]
"""The argument and the exponent of a power -> what stands in its place, or None to keep it."""

_POWERS = {ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW}
_ROOT_GUARD = ca.OP_LE  # the test that keeps the slope of a root finite at exactly zero


def operations(function: ca.Function) -> set[int]:
    return {function.instruction_id(k) for k in range(function.n_instructions())}


def same_call(callee: ca.Function, arguments: ca.SX) -> ca.SX:
    ends = [0]
    for number in range(callee.n_in()):
        ends.append(ends[-1] + callee.nnz_in(number))
    inputs = [ca.SX(callee.sparsity_in(k), part) for k, part in enumerate(ca.vertsplit(arguments, ends))]
    return ca.veccat(*callee.call(inputs))


def rewritten(function: ca.Function, rule: Rule | None = None, call: CallRule = same_call) -> ca.SX:
    """The output of a function of one column, in its own symbols."""
    nodes, local = function.instructions_sx(), function.sx_in(0)
    output, work = ca.SX.zeros(function.nnz_out(0)), dict[int, ca.SX]()
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if operation == ca.OP_INPUT:
            work[targets[0]] = local[sources[1]]
        elif operation == ca.OP_OUTPUT:
            output[targets[1]] = work[sources[0]]
        elif operation == ca.OP_CONST:
            work[targets[0]] = ca.SX(function.instruction_constant(k))
        elif operation == ca.OP_CALL:
            results = call(nodes[k].which_function(), ca.vertcat(*(work[i] for i in sources)))
            work.update(zip(targets, ca.vertsplit(results), strict=True))
        else:
            operands = [work[i] for i in sources]
            replacement = rule(operation, operands) if rule else None
            apply = ca.SX.binary if len(operands) == 2 else ca.SX.unary
            work[targets[0]] = apply(operation, *operands) if replacement is None else replacement
    return output


def has_powers(function: ca.Function) -> bool:
    return bool(operations(function) & _POWERS)


def has_guarded_roots(function: ca.Function) -> bool:
    return _ROOT_GUARD in operations(function)


def with_bare_roots(function: ca.Function, root: RootRule | None = None) -> ca.SX:
    """The output of one of the user's equations without the guards on its roots, and with `root` on each power."""

    def rule(operation: int, operands: list[ca.SX]) -> ca.SX | None:
        if operation == _ROOT_GUARD:
            return ca.SX(0)
        if root is None or operation not in _POWERS:
            return None
        return root(operands[0], ca.SX(0.5) if operation == ca.OP_SQRT else operands[1])

    return rewritten(function, rule)
