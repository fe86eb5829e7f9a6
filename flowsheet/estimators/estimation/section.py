"""The `estimate` section: what is fitted to all the data, and what to each row or run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flowsheet.core.builder import Builder
from flowsheet.core.document import Node
from flowsheet.core.errors import InputError, located, noticed
from flowsheet.core.system import System
from flowsheet.solvers.dynamic.instant import free_states

ESTIMATE_KEYS = ("parameters", "free", "steady")
_INITIAL = ".initial"


@dataclass(frozen=True)
class Estimation:
    """`parameters` are shared, and `free` ones have a value in each steady row or dynamic run. All are still fixed.

    `initials` maps each state that has an initial value to the fixed variable `<state>.initial` that holds it.
    """

    system: System
    parameters: np.ndarray
    free: np.ndarray
    measured: np.ndarray  # the other fixed variables that a meter measures: the errors in variables
    initials: dict[int, int]
    is_dynamic: bool


def read_estimate(system: System) -> Estimation:
    section = system.document["estimate"]
    section.mapping(ESTIMATE_KEYS)
    if not section["parameters"].sequence():
        advice = "Name them in the model, as in `estimate: {parameters: [k1, k2]}`."
        raise InputError("there are no parameters to estimate", advice, section.key_place)
    if not system.meters:
        advice = "Add `meters` that say what the data measure, as in TI-1: {of: reactor.T, sigma: 0.5 K}."
        raise InputError("the model has no meters", advice, section.key_place)
    is_dynamic = len(free_states(system)[0]) > 0 and not (section["steady"].given and section["steady"].flag())
    system, initials = _with_initials(system) if is_dynamic else (system, {})
    noticed(system.warnings)
    taken: set[int] = set()
    parameters, free = (_positions(system, section[key], taken) for key in ("parameters", "free"))
    measured = np.setdiff1d(system.meters.positions[system.fixed[system.meters.positions]], list(taken))
    return Estimation(system, parameters, free, measured, initials, is_dynamic)


def _with_initials(system: System) -> tuple[System, dict[int, int]]:
    states = [state for state in free_states(system)[0].tolist() if state in system.initial]
    if not states:
        return system, {}
    builder, first = Builder(system.variables.copy()), len(system.variables)
    for state in states:
        builder.variables.add(system.variables[state].name + _INITIAL, system.variables[state].measure)
    system = system.extended(builder)
    system.fix(np.arange(first, len(system.variables)), [system.initial[state] for state in states])
    for array in (system.lower, system.upper, system.typical):
        array[first:] = array[states]
    return system, {state: first + number for number, state in enumerate(states)}


def _positions(system: System, names: Node, taken: set[int]) -> np.ndarray:
    positions = []
    for node in names.sequence():
        name, index = node.text(), system.variables.index
        state = index.get(name.removesuffix(_INITIAL), -1)
        if state in system.states and not system.fixed[state] and (name not in index or index[name] == state):
            advice = f"To fit its value at time 0, give it an `initial` and list {system.name(state)}{_INITIAL}."
            raise node.error(f"cannot estimate {name}: the model computes it", advice)
        vector = system.variables.vectors.get(name)
        for position in vector.values() if vector else [system.find(node)]:
            with located(node.place):
                system.require_independent(position, "estimate")
            if position in taken:
                raise node.error(f"{system.name(position)} is listed twice", "Keep one.")
            taken.add(position)
            positions.append(position)
    return np.array(positions, dtype=int)
