"""Placing boxes in columns so that links run left to right with few crossings and bends.

The steps are those of Sugiyama, Tagawa and Toda (IEEE Trans. SMC 11, 109, 1981): turn back the links that close a
cycle, give each box a column, order each column by the mean position of its neighbours, then set the heights.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from statistics import fmean, median_low

import numpy as np

GAP = 10  # between boxes in a column
_SWEEPS = 6


@dataclass(eq=False)
class Box:
    """Links meet a box at ports that are `pitch` apart, centred on `y`. It reaches `above` and `below` that."""

    column: int
    width: float = 0
    above: float = 4
    below: float = 4
    pitch: float = 0
    left: list[Box] = field(default_factory=list)  # its neighbours on each side; one in its own column is a U-turn
    right: list[Box] = field(default_factory=list)
    x: float = 0
    y: float = 0
    position: float = 0  # in the order of its column

    def port(self, side: list[Box], neighbour: Box) -> float:
        """How far below `y` the link to `neighbour` meets this box."""
        return (side.index(neighbour) - (len(side) - 1) / 2) * self.pitch


def rank(successors: dict[str, list[str]], first: Iterable[str]) -> dict[str, int]:
    """Number the nodes so that each link leads to a higher number, but for those that close a cycle."""
    finished: list[str] = []
    seen: set[str] = set()
    for root in (*first, *successors):
        stack = [] if root in seen else [(root, iter(successors[root]))]
        seen.add(root)
        while stack:
            following = next((node for node in stack[-1][1] if node not in seen), None)
            if following is None:
                finished.append(stack.pop()[0])
            else:
                seen.add(following)
                stack.append((following, iter(successors[following])))
    order = {node: position for position, node in enumerate(reversed(finished))}
    ahead = {node: [other for other in successors[node] if order[other] > order[node]] for node in order}
    ranks = dict.fromkeys(order, 0)
    for node in order:
        for other in ahead[node]:
            ranks[other] = max(ranks[other], ranks[node] + 1)
    fed = {other for others in ahead.values() for other in others}
    return ranks | {node: min(ranks[o] for o in ahead[node]) - 1 for node in order if ahead[node] and node not in fed}


def arrange(columns: Sequence[list[Box]]) -> None:
    """Order each column, and set each box's `y`."""
    _order(columns)
    for column in columns:
        for box in column:
            for side in (box.left, box.right):
                side.sort(key=lambda other, box=box: _port_order(box, other))  # type: ignore[misc]
        _stack(column, [0.0] * len(column), fmean)
    # Least squares settles the whole picture without drift. The last sweeps then take out the bends that they can.
    for column in [*columns, *reversed(columns)] * _SWEEPS:
        _stack(column, [fmean(_levels(box, box.left) + _levels(box, box.right) or [box.y]) for box in column], fmean)
    for column in reversed(columns):
        _stack(column, [_nearest(box, _levels(box, box.right)) for box in column], median_low)
    for column in columns:
        _stack(column, [_nearest(box, _levels(box, box.left)) for box in column], median_low)
    for column in reversed(columns):
        _stack(column, [_nearest(box, _levels(box, box.left) or _levels(box, box.right)) for box in column], median_low)


def _port_order(box: Box, other: Box) -> tuple[float, float]:
    if other.column != box.column:
        return 0, other.position
    return (1 if other.position > box.position else -1), -other.position  # U-turns nest on the outside


def _order(columns: Sequence[list[Box]]) -> None:
    best, fewest = [list(column) for column in columns], np.inf
    for column in columns:
        _number(column)
    for sweep in range(2 * _SWEEPS):
        is_forward = sweep % 2 == 0
        for column in columns if is_forward else reversed(columns):
            keys = {box: _mean_position(box, is_forward) for box in column}
            # A box with no neighbour on that side keeps its place, or follows the box that it turns back to.
            placed = iter(sorted((box for box in column if keys[box] is not None), key=lambda box: keys[box] or 0))
            column[:] = [box if keys[box] is None else next(placed) for box in column]
            _number(column)
            for box in column:
                side = box.left if is_forward else box.right
                if keys[box] is None and side and not box.pitch:
                    box.position = side[0].position + (0.5 if sweep == 0 or box.position > side[0].position else -0.5)
            column.sort(key=lambda box: box.position)
            _number(column)
        if (count := sum(map(_crossings, columns))) < fewest:
            best, fewest = [list(column) for column in columns], count
    for column, ordered in zip(columns, best, strict=True):
        column[:] = ordered
        _number(column)


def _number(column: list[Box]) -> None:
    for position, box in enumerate(column):
        box.position = position


def _mean_position(box: Box, is_forward: bool) -> float | None:
    others = [other.position for other in (box.left if is_forward else box.right) if other.column != box.column]
    return fmean(others) if others else None


def _crossings(column: list[Box]) -> int:
    ends = np.array([p for box in column for p in sorted(o.position for o in box.right if o.column != box.column)])
    turns = sum(abs(o.position - b.position) - 1 for b in column for o in b.left + b.right if o.column == b.column)
    return int(np.triu(ends[:, None] > ends).sum() + turns / 2)


def _levels(box: Box, side: list[Box]) -> list[float]:
    """The heights of `box` at which each link on one side would run straight."""
    return [
        other.y + other.port(other.right if side is box.left else other.left, box) - box.port(side, other)
        for other in side
        if other.column != box.column
    ]


def _nearest(box: Box, levels: list[float]) -> float:
    return min(levels, key=lambda level: abs(level - box.y), default=box.y)


def _stack(column: list[Box], wishes: list[float], centre: Callable[[list[float]], float]) -> None:
    """Keep the order and the gaps, as near the wished heights as can be, by pooling adjacent violators."""
    spaces = [upper.below + GAP + lower.above for upper, lower in pairwise(column)]
    offsets = list(accumulate(spaces, initial=0.0))
    pools: list[tuple[float, list[float]]] = []
    for wish, offset in zip(wishes, offsets, strict=False):
        level, members = wish - offset, [wish - offset]
        while pools and pools[-1][0] > level:
            members = pools.pop()[1] + members
            level = centre(members)
        pools.append((level, members))
    levels = (level for level, members in pools for _ in members)
    for box, level, offset in zip(column, levels, offsets, strict=False):
        box.y = level + offset
