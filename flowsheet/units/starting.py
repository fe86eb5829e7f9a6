"""Starting values with no guesses: solve the units one at a time in flow order, and pass round the recycles.

Each unit is solved with the specifications that it can meet alone. One that depends on another unit, such as a
product flow that is given in place of a split, is replaced by the usual one here, and reached later by continuation.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flowsheet.core.graph import Block, Graph
from flowsheet.core.system import System
from flowsheet.solvers.blockwise import solve_blockwise
from flowsheet.solvers.continuation import reach
from flowsheet.solvers.newton import Problem, newton
from flowsheet.solvers.square import Square
from flowsheet.solvers.structure import cheapest_columns, partition
from flowsheet.units.context import Depth
from flowsheet.units.network import Network
from flowsheet.units.point import Point
from flowsheet.units.profiles import Profile
from flowsheet.units.stream import Stream
from flowsheet.units.unit import Unit, mixed

_PASSES = (1, 2, 5, 20)  # round the recycles, before each try at all the units together
_AMBIENT = {"P": 101_325.0, "T": 298.15}


def flow_order(network: Network, system: System) -> tuple[list[Unit], list[Stream]]:
    """The units in flow order, and the streams that must be guessed because they run against it."""
    known = {stream.name for stream in network.feeds}
    waiting = {unit.name: sum(stream.name not in known for stream in unit.inlets) for unit in network.units}
    ready = [unit for unit in reversed(network.units) if not waiting[unit.name]]
    given = defaultdict[str, int](int)
    for position in np.flatnonzero(system.known).tolist():
        given[system.variables[position].owner] += not system.variables[position].hidden
    order: dict[str, Unit] = {}
    tears = []
    while len(order) < len(network.units):
        if not ready:
            # Tear where something already flows in, and else where the user has said most.
            left = [unit for unit in network.units if unit.name not in order]
            ready.append(
                max(left, key=lambda u: (waiting[u.name] < len(u.inlets), sum(given[s.name] for s in u.inlets)))
            )
            tears += [stream for stream in ready[0].inlets if stream.name not in known]
            known.update(stream.name for stream in tears)
        unit = ready.pop()
        order[unit.name] = unit
        for stream in unit.outlets:
            if stream.name not in known and stream.name in network.sink:
                known.add(stream.name)
                after = network.sink[stream.name]
                waiting[after.name] -= 1
                if not waiting[after.name]:
                    ready.append(after)
    return list(order.values()), tears


@dataclass
class _Part:
    """Some blocks as a graph of their own. `own` marks the columns that they are there to compute."""

    graph: Graph
    columns: np.ndarray
    own: np.ndarray
    rows: np.ndarray
    free: np.ndarray | None = None  # the columns that its last solve computed

    def is_singular(self, free: np.ndarray) -> bool:
        return partition(self.graph.incidence[self.rows][:, free]).surplus > 0

    def problem(self, system: System, scales: np.ndarray, rows: np.ndarray, free: np.ndarray) -> Problem:
        columns = self.columns
        return Problem(Square(self.graph, rows, free), system.lower[columns], system.upper[columns], scales[columns])


class Starter:
    """One run of the procedure, for one choice of specifications."""

    def __init__(self, network: Network, system: System, profiles: Sequence[Profile] = ()) -> None:
        self.network, self.system, self.profiles = network, system, profiles
        self.point = Point(system, system.values.copy())
        self.owners = np.array([info.owner for info in system.variables], dtype=object)
        self.blocks: dict[str, list[Block]] = defaultdict(list)
        for block in system.graph.blocks:
            self.blocks[block.owner].append(block)
        self.parts: dict[str, _Part] = {}
        self.scales = system.scales(np.where(system.known, system.values, 0.0))
        # The cost of computing each variable, and not holding it. Specifications give way last, the usual ones most.
        usual = np.zeros(len(system.values), dtype=bool)
        usual[list(system.usual)] = True
        stated = np.zeros(len(system.values), dtype=bool)
        stated[list(system.origins)] = True
        self.costs = np.select(
            [system.fixed & ~stated, system.fixed & usual, system.fixed, usual], [1e6, 1e4, 1e2, 2], 1
        )
        kinds = np.array([info.kind for info in system.variables])
        if not (system.known & np.char.endswith(kinds, "flow")).any():
            # The plant's size is only a guess, so a given power or duty would drive a unit to an absurd state.
            self.costs = np.where(system.fixed & (kinds == "power") & (system.values != 0), 1.5, self.costs)
        self.flagged = np.full(len(system.values), -1)
        self.flagged[list(system.variables.flags)] = list(system.variables.flags.values())

    def run(self) -> np.ndarray:
        if self.network.streams and self.network.context.depth > Depth.FLOW:
            self._solve_own_equations(only_known=True)
            self._solve_units()
        else:
            self._guess_flows()
        self._solve_own_equations(only_known=False)
        for profile in self.profiles:
            profile.guess(self.point)
            self._solve_own_equations(only_known=False)
        return self.point.values

    def _guess_flows(self) -> float:
        flows = np.array([info.kind == "flow" for info in self.system.variables], dtype=bool)
        given = self.system.values[flows & self.system.known & (self.system.values > 0)]
        typical = float(given.mean()) if len(given) else 1.0
        self.point.values[flows & ~self.system.known] = typical
        return typical

    def _solve_units(self) -> None:
        network, point, count = self.network, self.point, len(self.network.context.components)
        order, tears = flow_order(network, self.system)
        typical = self._guess_flows()
        state = self._typical_state()
        for unit in order:
            for symbol, value in unit.guesses:
                point.guess(symbol, value)
        for feed in network.feeds:
            feed.guess_from_given(point, typical, np.full(count, 1 / count), **state)
        self.scales = np.fmax(
            self.scales, self.system.scales(np.where(self._owned_by(network.feeds), point.values, 0.0))
        )
        for feed in network.feeds:
            self._solve(self._part(feed.name, [feed.name]))
        for number in range(sum(_PASSES) if tears else 1):
            for unit in order:
                if number == 0:
                    self._guess_tears(unit, tears, typical, state)
                self._solve_unit(unit, again=number > 0)
            if tears and number + 1 in np.cumsum(_PASSES) and self._solve_together():
                return

    def _typical_state(self) -> dict[str, float]:
        if self.network.context.depth < Depth.PROPERTIES:
            return {}
        pressures = np.array([info.kind == "pressure" for info in self.system.variables]) & self.system.known
        return {**_AMBIENT, "P": float(self.system.values[pressures].max())} if pressures.any() else _AMBIENT

    def _owned_by(self, streams: Sequence[Stream]) -> np.ndarray:
        names = {stream.name for stream in streams}
        return np.array([owner in names for owner in self.owners], dtype=bool)

    def _guess_tears(self, unit: Unit, tears: list[Stream], typical: float, state: dict[str, float]) -> None:
        """A recycle starts small and like what it joins. With nothing to join, it starts at the plant's size."""
        count = len(self.network.context.components)
        for inlets, _ in unit.circuits():
            others = [stream for stream in inlets if stream not in tears]
            sample = others or [stream for stream in unit.inlets if stream not in tears]
            flow, x, like = mixed(self.point, sample) if sample else (typical, np.full(count, 1 / count), state)
            for stream in inlets:
                if stream in tears:
                    stream.guess_from_given(self.point, 0.1 * flow if others else flow, x, **like)

    def _part(self, name: str, owners: Sequence[str]) -> _Part:
        if name not in self.parts:
            graph, columns = Graph.of_part([block for owner in owners for block in self.blocks[owner]])
            own = np.array([owner in owners for owner in self.owners[columns]], dtype=bool)
            given = graph.closures[(graph.incidence @ ~self.system.fixed[columns])[graph.closures] == 0]
            self.parts[name] = _Part(graph, columns, own, np.delete(np.arange(graph.count), given))
        return self.parts[name]

    def _solve_unit(self, unit: Unit, again: bool) -> None:
        part = self._part(unit.name, [unit.name, *(stream.name for stream in unit.outlets)])
        if not (again and part.free is not None and self._solve(part, hurry=True)):
            unit.guess(self.point)
            self._solve(part)

    def _solve(self, part: _Part, hurry: bool = False) -> bool:
        """Solve with the user's specifications if the part can meet them, and else with the usual ones."""
        costs = self.costs[part.columns]
        choices = [costs] if hurry or not (costs == 1e2).any() else [costs, np.where(costs == 1e2, 1.5, costs)]
        for choice in choices:
            free = self._choose_unknowns(part, choice)
            if free is None:
                break
            start = self.point.values[part.columns]
            target = np.where(self.system.fixed[part.columns] & part.own, self.system.values[part.columns], start)
            self._set_flags(part.columns, free, start, target)
            problem = part.problem(self.system, self.scales, part.rows, free)
            target[free] = start[free]
            outcome = newton(problem, target, most=12) if hurry else reach(problem, start, target)
            if outcome.converged:
                self.point.values[part.columns], part.free = outcome.values, free
                return True
        if not hurry:
            part.free = self._choose_unknowns(part, costs)
        return False

    def _set_flags(self, columns: np.ndarray, free: np.ndarray, *points: np.ndarray) -> None:
        """A specification that this solve computes is not fixed, as far as its equations know."""
        flags = self.flagged[columns[free]]
        for values in points:
            values[np.searchsorted(columns, flags[flags >= 0])] = 0.0

    def _choose_unknowns(self, part: _Part, costs: np.ndarray) -> np.ndarray | None:
        """The cheapest set of own variables that the equations can be solved for, if it holds only specifications."""
        own = np.flatnonzero(part.own)
        if not 0 < len(part.rows) <= len(own):
            return None
        unfixed = own[costs[own] < 10]
        if len(unfixed) == len(part.rows) and not part.is_singular(unfixed):
            return unfixed
        chosen = cheapest_columns(part.graph.incidence[part.rows][:, own], costs[own])
        return None if chosen is None or (np.delete(costs[own], chosen) == 1).any() else own[chosen]

    def _solve_together(self) -> bool:
        """Close the recycles, with the specifications that the units were solved with. True means: pass no more."""
        parts = list(self.parts.values())
        if any(part.free is None for part in parts):
            return True
        others = {"", *(profile.name for profile in self.profiles)}
        blocks = [block for owner, same in self.blocks.items() if owner not in others for block in same]
        graph, columns = Graph.of_part(blocks)
        free = np.searchsorted(columns, np.concatenate([part.columns[part.free] for part in parts]))
        given = graph.closures[(graph.incidence @ ~self.system.fixed[columns])[graph.closures] == 0]
        whole = _Part(graph, columns, np.ones(len(columns), dtype=bool), np.delete(np.arange(graph.count), given))
        if len(whole.rows) != len(free):
            return True
        start = self.point.values[columns]
        problem = whole.problem(self.system, self.system.scales(self.point.values), whole.rows, np.sort(free))
        outcome = reach(problem, start, start)
        if outcome.converged:
            self.point.values[columns] = outcome.values
        return outcome.converged

    def _solve_own_equations(self, only_known: bool) -> None:
        """Solve what the user's equations determine: from the specifications alone, or from the units' values."""
        if not self.blocks[""] or not (self.network.streams or self.profiles):
            return
        graph, columns = Graph.of_part(self.blocks[""])
        unknown = np.flatnonzero(~self.system.fixed[columns] & (only_known | (self.owners[columns] == "")))
        parts = partition(graph.incidence[:, unknown])
        rows = np.flatnonzero((parts.column_of_row >= 0) & ~parts.under_rows)
        free = np.sort(unknown[parts.column_of_row[rows]])
        problem = _Part(graph, columns, columns >= 0, rows).problem(self.system, self.scales, rows, free)
        start = self.point.values[columns]
        outcome = newton(problem, start)
        self.point.values[columns] = outcome.values if outcome.converged else solve_blockwise(problem, start)
        if only_known and len(free):
            self.system = self.system.copy()
            self.system.known[columns[free]], self.system.values[columns[free]] = True, self.point.values[columns[free]]
            self.point.system = self.system
