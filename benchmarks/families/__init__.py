"""Seeded generators of synthetic problems, each of which asks one question in two ways that must agree.

A generator is a module of this package with `FAMILY`, the name of its family; `QUICK` and `LONG`, how many inputs the
tests and the benchmark try; and `trial(seed)`, which gives a Finding. To see the inputs that did not simply agree, run
`python -m benchmarks.families NAME [FIRST_SEED] [COUNT]`.
"""

from __future__ import annotations

import pkgutil
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from importlib import import_module
from types import ModuleType

import flowsheet as fs


class Outcome(Enum):
    RIGHT = "right"
    RIGHT_WITH_WARNING = "right, with a warning"
    WRONG_WITH_WARNING = "wrong, with a warning"
    FAILED = "failed or refused"
    WRONG = "wrong in silence"


@dataclass(frozen=True)
class Finding:
    outcome: Outcome
    detail: str = ""


def judged(disagreement: str, warnings: Sequence[str] = ()) -> Finding:
    """`disagreement` is empty if the two ways agree. `warnings` are those that bear on the answer."""
    if disagreement:
        outcome = Outcome.WRONG_WITH_WARNING if warnings else Outcome.WRONG
    else:
        outcome = Outcome.RIGHT_WITH_WARNING if warnings else Outcome.RIGHT
    return Finding(outcome, "; ".join(filter(None, [disagreement, *warnings])))


def generators() -> dict[str, ModuleType]:
    names = sorted(found.name for found in pkgutil.iter_modules(__path__) if not found.name.startswith("_"))
    return {name: import_module(f"{__name__}.{name}") for name in names}


def attempt(generator: ModuleType, seed: int) -> Finding:
    """One trial. An error of the product's own is a failure; any other is a fault, and is raised."""
    try:
        return generator.trial(seed)
    except fs.FlowsheetError as error:
        return Finding(Outcome.FAILED, error.cause)
