"""Loading a model file, with the files that it includes."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from flowsheet.core.document import Node
from flowsheet.core.errors import Place
from flowsheet.io.yaml_tree import read_yaml
from flowsheet.units.compiler import SECTIONS, require_known_format
from flowsheet.units.flowsheet import Flowsheet, from_document

MAX_INCLUDE_DEPTH = 50


def load(path: str | os.PathLike[str]) -> Flowsheet:
    """Read, check and compile a YAML model file."""
    return from_document(_read(Path(path), None, [], {}))


def _read(path: Path, named_at: Place | None, chain: list[Path], done: dict[Path, Node]) -> Node:
    document = read_yaml(path, named_at)
    if not document.is_mapping:
        raise document.error("this is not a model", "A model file is a mapping of sections, such as `units:`.")
    require_known_format(document)
    document.mapping([*SECTIONS, "include"])
    chain = [*chain, path.resolve()]
    merged = Node({}, document.place)
    for node in document["include"].sequence():
        included = Path(os.path.realpath(node.path())) if "\0" not in node.text() else node.path()
        if included in chain:
            cycle = " -> ".join(file.name for file in [*chain[chain.index(included) :], included])
            raise node.error(f"the includes form a cycle: {cycle}", "Remove one of these includes.")
        if len(chain) >= MAX_INCLUDE_DEPTH:
            raise node.error(f"includes are nested more than {MAX_INCLUDE_DEPTH} deep")
        if included not in done:
            done[included] = _read(node.path(), node.place, chain, done)
        merged = merged.overlaid(done[included])
    return merged.overlaid(
        replace(document, value={k: v for k, v in document.value.items() if k != "include" and v.given})
    )
