"""A plant is solved, an output is fixed in place of an input, and the plant must come back from a cold start.

The plants are small designs with a swap chosen at random, and in one trial of five a column or a recycle. Another
answer is a true root if it meets the new specification, and the usual specifications lead to it too.
"""

from __future__ import annotations

from typing import Any

import numpy as np

import flowsheet as fs
from benchmarks.families import Finding, judged
from benchmarks.families._designs import Design, differences, random_design, weighty
from benchmarks.random_plants import largest_imbalance, random_case

FAMILY, QUICK, LONG = "another specification", 4, 540
LEAST_RESPONSE = 0.02  # of an output to an input, each as a share of itself
PURE = 1e-6  # a fraction this near to 0 or 1 says little about a column
CLOSED = 1e-7


def random_swap(design: Design, random: np.random.Generator) -> dict[str, str]:
    """One input, and an output that responds to it."""
    ordinary, outputs = design.ordinary or design, [*design.gauged, *design.optional]
    model = fs.function(ordinary.plant(), list(design.specs), outputs)
    responses = np.abs(model.jacobian(model.start) * model.start / model(model.start)[:, None])
    responses[np.isin(outputs, list(design.specs))] = 0.0
    row, column = random.choice(np.argwhere(responses > LEAST_RESPONSE))
    return {model.inputs[column]: outputs[row]}


def trial(seed: int) -> Finding:
    random = np.random.default_rng(seed)
    if seed % 5 == 4:
        case = random_case(seed // 5)
        kind, sections, swaps = case.kind, case.sections, case.swaps
    else:
        design = random_design(seed, random)
        kind, sections, swaps = design.kind, design.stated(), random_swap(design, random)
    plant = fs.Flowsheet(**sections)
    first = fs.solve(plant)
    if any(".x." in name or ".recovery." in name for name in swaps.values()):
        swaps = swaps if all(PURE < first[name] < 1 - PURE for name in swaps.values()) else {}
    targets = {name: first[name] for name in swaps.values()}
    second = fs.solve(fs.Flowsheet(**_without(sections, swaps)), set=targets)

    faults = [f"{name} is not met" for name, value in targets.items() if not np.isclose(second[name], value, 1e-7, 0)]
    if differences(first, second):
        forward = fs.solve(plant, set={name: second[name] for name in swaps})
        faults += differences(forward, second)[:3]
    if seed % 5 == 4 and not largest_imbalance(second) < CLOSED:
        faults.append("a balance is open")
    notes = [] if first.warnings == second.warnings else weighty(second.warnings)
    return judged(f"{kind}, {swaps}: {', '.join(faults)}" if faults else "", notes)


def _without(sections: dict[str, Any], swaps: dict[str, str]) -> dict[str, Any]:
    """The model with no trace of the inputs' values, which `free` would keep as guesses."""
    result = {**sections, "specs": {**sections.get("specs", {}), **dict.fromkeys(swaps, "free")}}
    for section in {"streams", "units"} & sections.keys():
        entries = sections[section].items()
        result[section] = {
            owner: {key: value for key, value in entry.items() if f"{owner}.{key}" not in swaps}
            for owner, entry in entries
        }
    return result
