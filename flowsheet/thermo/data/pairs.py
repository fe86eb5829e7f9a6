"""The tabulated binary parameters of ChemSep, as the `thermo` library ships them, each held against a group method."""

from __future__ import annotations

import json
import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

_GROSS_KIJ = 0.4  # how far from the group estimate a kij is a misprint, or a fit that ran away
_LOWEST_KIJ = -0.3  # even ammonia and water, which bond, have only -0.26


def thermo_file(name: str) -> Path:
    spec = find_spec("thermo")
    assert spec and spec.origin
    return Path(spec.origin).parent / name


@cache
def table(name: str) -> dict[str, dict[str, Any]]:
    """ChemSep's `pr`, `nrtl` or `wilson`, keyed by "CAS CAS"."""
    content = json.loads(_read(f"ChemSep/{name}.json"))
    entries = content["data"]
    if content["metadata"]["symmetric"]:  # each pair is stored in one order only
        entries |= {" ".join(pair.split()[::-1]): entry for pair, entry in entries.items()}
    return entries


def screened_kij(first: str, second: str) -> dict[str, Any]:
    """`kij`, its `source` and any `doubt`. One that is grossly far from the estimate of E-PPR78 gives way to it."""
    kij = table("pr")[f"{first} {second}"]["kij"]
    estimate = _group_kij(first, second)
    if estimate is not None and abs(kij - estimate) > _GROSS_KIJ:
        return {"kij": estimate, "source": f"E-PPR78, in place of ChemSep's {kij:g}", "doubt": ""}
    doubt = f"ChemSep's {kij:g} would need a stronger bond than that of ammonia and water" if kij < _LOWEST_KIJ else ""
    return {"kij": kij, "source": "ChemSep", "doubt": doubt}


def _group_kij(first: str, second: str) -> float | None:
    # Searched as text: the file holds 88,000 pairs.
    for pair in (f"{first} {second}", f"{second} {first}"):
        if found := re.search(rf'"{pair}": {{"kij": ([^}}]+)}}', _read("eppr78_common.json")):
            return float(found[1])
    return None


@cache
def _read(name: str) -> str:
    """Read as a file: thermo's own loader reads all its tables, which takes seconds."""
    return thermo_file(f"Interaction Parameters/{name}").read_text(encoding="utf-8")
