"""Points at which one of the user's equations has an infinite slope, which the graph replaces by a large one."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca
import numpy as np

from flowsheet.core.errors import listed
from flowsheet.core.graph import Template
from flowsheet.core.rewriting import has_guarded_roots, with_bare_roots
from flowsheet.core.system import System


def infinite_slopes(system: System, values: np.ndarray) -> Iterator[str]:
    """A warning for a job that reports derivatives."""
    names: dict[str, None] = {}
    for block in system.graph.blocks:
        function = block.template.function
        if block.owner or not has_guarded_roots(function):
            continue
        bare = with_bare_roots(function)
        unguarded = Template(ca.Function("equations", [function.sx_in(0)], [bare]), block.template.labels)
        slopes = np.array(unguarded.jacobian(values[block.columns])[1].nonzeros())
        names |= dict.fromkeys(block.template.labels[row] for row in unguarded.jacobian_entries[0, np.isinf(slopes)])
    if names:
        yield f"{listed(names)} takes a root of zero here. Its slope is infinite, and a large number stands in for it"
