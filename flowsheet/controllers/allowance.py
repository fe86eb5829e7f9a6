"""The memory that the controllers and the runs of one job share."""

from __future__ import annotations

from flowsheet.core.document import Node

_MOST_BYTES = 2.8e9  # which leaves room for the libraries within 4 GB
_NUMBER_BYTES = 8


class Allowance:
    """Sizes that are within their limits one by one can be too large together, so each large part claims its share."""

    def __init__(self) -> None:
        self._claimed = 0.0

    def has_room(self, numbers: float) -> bool:
        return self._claimed + _NUMBER_BYTES * numbers <= _MOST_BYTES

    def claim(self, numbers: float, node: Node, what: str, advice: str) -> None:
        """Set aside room for so many floats, before they are made. If there is none, refuse `what` at `node`."""
        needed = _NUMBER_BYTES * numbers
        if not self.has_room(numbers):
            beside = f" beside {self._claimed / 1e9:.1f} GB for the rest" if needed <= _MOST_BYTES else ""
            cause = f"{what} would take {needed / 1e9:.1f} GB{beside}, and the limit is {_MOST_BYTES / 1e9:g} GB"
            raise node.key_error(cause, advice)
        self._claimed += needed
