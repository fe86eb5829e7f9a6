"""A model's declaration as a tree whose every value knows where it was written.

YAML files and Python dictionaries both become this tree, so one reader serves both.
"""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

from flowsheet.core.errors import InputError, Place, did_you_mean

MAX_DEPTH = 50
MAX_VALUES = 2_000_000


class NoBound(float):
    """Infinity under `max`, or its negative under `min`. Nowhere else is it a number."""


class ValueCount:
    """The values in a model so far, over all its files."""

    def __init__(self) -> None:
        self.count = 0

    def add(self, count: int, place: Place) -> None:
        self.count += count
        if self.count > MAX_VALUES:
            advice = "What an alias or an include repeats counts each time."
            raise InputError(f"there are more than {MAX_VALUES:,} values here", advice, place)


@dataclass(frozen=True, slots=True)
class Node:
    """A scalar, a list of nodes, or a mapping from names to nodes. A missing or empty entry holds None."""

    value: Any
    place: Place
    key_place: Place | None = None
    spelling: str | None = None  # a number as it was typed: the stream `007` is not the stream `7`

    @classmethod
    def wrap(cls, data: Any, label: str, depth: int = 0, values: ValueCount | None = None) -> Node:
        """Plain Python data as a tree. The path to each value stands in for a file and line."""
        if isinstance(data, Node):
            return data
        place, values = Place(label or "Flowsheet"), values or ValueCount()
        if depth > MAX_DEPTH:
            raise InputError(f"nested more than {MAX_DEPTH} deep", "Does it contain itself?", place)
        if hasattr(data, "tolist"):
            ValueCount().add(getattr(data, "size", 0), place)
            data = data.tolist()
        if not isinstance(data, Mapping | list | tuple):
            return cls(os.fspath(data) if isinstance(data, os.PathLike) else data, place)
        values.add(len(data), place)
        if not isinstance(data, Mapping):
            return cls([cls.wrap(item, f"{label}[{i}]", depth + 1, values) for i, item in enumerate(data)], place)
        prefix = f"{label}." if label else ""
        entries = {str(k): cls.wrap(v, f"{prefix}{k}", depth + 1, values).under(str(k)) for k, v in data.items()}
        if len(entries) < len(data):
            raise InputError("a key is repeated, as a number and as text", "Keep one.", place)
        return cls(entries, place)

    def under(self, key: str) -> Node:
        """This node as the entry of a mapping."""
        is_open = isinstance(self.value, float) and self.value == {"min": -math.inf, "max": math.inf}.get(key)
        return replace(self, value=NoBound(self.value)) if is_open else self

    @property
    def given(self) -> bool:
        return self.value is not None

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.value, dict)

    @property
    def is_list(self) -> bool:
        return isinstance(self.value, list)

    def error(self, cause: str, advice: str = "") -> InputError:
        return InputError(cause, advice, self.place)

    def key_error(self, cause: str, advice: str = "") -> InputError:
        """An error that points at the key under which this node stands."""
        return InputError(cause, advice, self.key_place or self.place)

    def mapping(self, allowed: Collection[str] | None = None) -> dict[str, Node]:
        """The entries, none if nothing is given. A key outside `allowed` is an error."""
        if self.value is None:
            return {}
        if not self.is_mapping:
            raise self._expected("a mapping", "Write it as {name: value}, with a space after each colon.")
        for key, child in self.value.items():
            if allowed is not None and key not in allowed:
                raise child.key_error(f"unknown key `{key}`", did_you_mean(key, allowed))
        return self.value

    def __getitem__(self, key: str) -> Node:
        """The entry under `key`, or an empty node at this one's place."""
        return self.mapping().get(key) or Node(None, self.place)

    def require(self, key: str, advice: str = "") -> Node:
        if not self[key].given:
            raise self.key_error(f"`{key}` is missing", advice or f"Add `{key}:` here.")
        return self[key]

    def sequence(self) -> list[Node]:
        """The items. One scalar counts as a list of one."""
        if self.is_mapping:
            raise self._expected("a list", "Write it as [first, second].")
        return self.value if self.is_list else [self] if self.given else []

    def text(self) -> str:
        if isinstance(self.value, bool) or not isinstance(self.value, str | Real):
            raise self._expected("text")
        return self.spelling or str(self.value)

    def choice(self, choices: Collection[str], what: str) -> str:
        if self.text() not in choices:
            raise self.error(f"unknown {what} `{self.text()}`", did_you_mean(self.text(), choices))
        return self.text()

    def number(self, low: float = -math.inf, high: float = math.inf) -> float:
        if isinstance(self.value, bool) or not isinstance(self.value, Real):
            raise self._expected("a plain number")
        value: Any = self.value
        if not abs(value) < 1e308:
            raise self._expected("a finite number")
        if not low <= value <= high:
            raise self.error(f"{value:g} is out of range", f"Give a number from {low:g} to {high:g}.")
        return float(value)

    def integer(self, low: float = -math.inf, high: float = math.inf) -> int:
        if not self.number(low, high).is_integer():
            raise self._expected("a whole number")
        return int(self.value)

    def flag(self) -> bool:
        if not isinstance(self.value, bool):
            raise self._expected("true or false")
        return self.value

    def path(self) -> Path:
        """A file's name, taken relative to the file that this node was written in."""
        return Path(self.place.file).parent / self.text() if self.place.line else Path(self.text())

    def plain(self) -> Any:
        if self.is_mapping:
            return {key: child.plain() for key, child in self.value.items()}
        return [item.plain() for item in self.value] if self.is_list else self.value

    def overlaid(self, other: Node) -> Node:
        """This tree with `other` on top: mappings merge, and the other's values and lists win."""
        if not (self.is_mapping and other.is_mapping):
            return other
        merged = dict(self.value)
        for key, child in other.value.items():
            merged[key] = merged[key].overlaid(child) if key in merged else child
        return Node(merged, other.place, other.key_place)

    def _expected(self, wanted: str, advice: str = "") -> InputError:
        kinds = {dict: "a mapping", list: "a list", type(None): "nothing"}
        found = kinds.get(type(self.value)) or f"`{str(self.value)[:60]}`"
        return self.error(f"expected {wanted}, found {found}", advice)
