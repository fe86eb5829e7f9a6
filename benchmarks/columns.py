"""Columns: reconciling, optimisers, a long column beside fugacio-sim, growth with size, and robustness.

Run parts of it with `python -m benchmarks.columns reconciling optimisers peer growth robustness`. For `peer`, set
FUGACIO_PYTHON to the interpreter of an environment that has fugacio-sim.
"""

from __future__ import annotations

import itertools
import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import flowsheet as fs
from benchmarks.harness import Figure, seconds, show
from benchmarks.random_plants import largest_imbalance, random_case

EXAMPLES = Path(__file__).parents[1] / "examples"
ANSWER = ["top.x.propane", "bottom.x.propylene", "column.T.1", "column.reboiler_duty"]
FIRST_SOLVE = """
import json, sys, time
import flowsheet as fs
fs.solve(fs.Flowsheet(**json.loads(sys.argv[1])))
print(time.process_time())
"""


def propylene_splitter(stages: int) -> dict[str, Any]:
    """The critical constants are fugacio-sim's, so that the answers can be compared."""
    column = {"type": "column", "stages": stages, "P": "18 bar", "reflux_ratio": 15}
    column |= {"in": {"feed": stages * 7 // 10}, "out": {"distillate": "top", "bottoms": "bottom"}}
    return {
        "components": {
            "propylene": {"Tc": "364.9 K", "Pc": "46 bar", "omega": 0.142},
            "propane": {"Tc": "369.83 K", "Pc": "42.48 bar", "omega": 0.152},
        },
        "thermo": {"model": "peng-robinson", "kij": 0},
        "streams": {
            "feed": {"flow": 100, "T": 310, "P": 22, "x": {"propylene": 0.7, "propane": 0.3}},
            "top": {"flow": 69},
        },
        "units": {"column": column},
    }


def reconciling() -> Iterator[Figure]:
    plant = fs.load(EXAMPLES / "c4-splitter" / "model.yaml")
    cold, ours = seconds(lambda: fs.solve(plant)), seconds(lambda: fs.reconcile(plant))
    objectives = [fs.reconcile(plant, solver=solver).rows[0].objective for solver in (None, "ipopt")]
    assert abs(objectives[0] - objectives[1]) < 1e-4, objectives
    ipopt = seconds(lambda: fs.reconcile(plant, solver="ipopt"), 3)
    detail = f"{ours:.2f} s against {ipopt:.2f} s, each with its cold solve; chi-square {objectives[0]:.3f}"
    yield Figure("C4 splitter: IPOPT on all variables over our reconciliation", ipopt / ours, at_least=8, detail=detail)
    yield Figure("the same, from the solved column that both start at", (ipopt - cold) / (ours - cold), at_least=8)
    yield Figure("C4 splitter: reconciling over a cold solve", ours / cold, at_most=3, detail=f"solve {cold:.2f} s")


def optimisers() -> Iterator[Figure]:
    """The study's comparison: minimise chi-square over the specifications, from a reflux ratio of 1.19."""
    from scipy.optimize import minimize

    plant = fs.load(EXAMPLES / "gas-plant-column" / "model.yaml")
    start = {"feed.flow": 194.1, "distillate.flow": 66.8, "column.T.1": 305.0, "column.reflux_ratio": 1.19}
    measured = ["feed.flow", "distillate.flow", "bottoms.flow", *(f"column.T.{stage}" for stage in range(1, 13))]
    row = fs.reconcile(plant, set=start).rows[0]
    readings, sigmas = np.array([[meter["measured"], meter["sigma"]] for meter in row.meters.values()]).T
    ours = seconds(lambda: fs.reconcile(plant, set=start), 3)
    yield Figure("gas plant, seconds: fs.reconcile", ours, detail=f"chi-square {row.objective:.2f}")
    origin, steps = np.array(list(start.values())), np.array([*sigmas[:2], sigmas[3], 0.02])

    def search(method: str, exact: bool) -> Any:
        model = fs.function(plant, list(start), measured, set=start, errors="nan")

        def chi_square(u: np.ndarray) -> Any:
            x = origin + steps * u
            errors = (model(x) - readings) / sigmas
            value = np.nan_to_num(errors @ errors, nan=1e12)
            return (value, 2 * (errors / sigmas) @ model.jacobian(x) * steps) if exact else value

        simplex = {"initial_simplex": np.vstack([np.zeros(4), np.eye(4)]), "xatol": 1e-2, "fatol": 1e-2}
        options = simplex if method == "Nelder-Mead" else {"gtol": 1e-2}
        return minimize(chi_square, np.zeros(4), method=method, jac=exact or None, options=options)

    for name, method, exact in [
        ("Nelder-Mead", "Nelder-Mead", False),
        ("BFGS, finite differences", "BFGS", False),
        ("BFGS, exact gradients", "BFGS", True),
    ]:
        found, taken = search(method, exact), seconds(lambda m=method, e=exact: search(m, e), 2)
        yield Figure(f"gas plant, seconds: {name}", taken, detail=f"{found.nfev} solves, chi-square {found.fun:.2f}")


def peer() -> Iterator[Figure]:
    def output(*command: Any) -> Any:
        return json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout)

    sections = propylene_splitter(200)
    model = fs.function(fs.Flowsheet(**sections), ["column.reflux_ratio"], ANSWER)
    answer, ratios = model([15.0]), itertools.cycle([15.15, 15.0])
    later = seconds(lambda: model([next(ratios)]), 6)
    first = min(output(sys.executable, "-c", FIRST_SOLVE, json.dumps(sections)) for _ in range(2))
    if "FUGACIO_PYTHON" not in os.environ:
        yield Figure(
            "200 stages: seconds to the first solve", first, detail=f"then {later:.3f} s; the peer was not run"
        )
        return
    theirs = output(os.environ["FUGACIO_PYTHON"], Path(__file__).with_name("columns_fugacio.py"))
    for what, key, ours, target in (
        ("first solve", "first", first, 15),
        ("solve after a 1 % change", "later", later, 5),
    ):
        detail = f"{ours:.3g} s against {theirs[key]:.3g} s"
        yield Figure(f"200 stages: fugacio-sim's {what} over ours", theirs[key] / ours, at_least=target, detail=detail)
    pairs = ", ".join(
        f"{name} {a:.6g} and {b:.6g}" for name, a, b in zip(ANSWER, answer, theirs["answer"], strict=True)
    )
    yield Figure("200 stages: largest relative difference", np.abs(answer / theirs["answer"] - 1).max(), detail=pairs)


def growth() -> Iterator[Figure]:
    short, long = (seconds(lambda n=n: fs.solve(fs.Flowsheet(**propylene_splitter(n))), 3) for n in (40, 400))
    yield Figure(
        "400 stages over 40, building included", long / short, at_most=15, detail=f"{long:.2f} s, {short:.2f} s"
    )


def robustness(first_seed: int = 1000, count: int = 200) -> Iterator[Figure]:
    failed, imbalances, began = [], [], time.process_time()
    for seed in range(first_seed, first_seed + count):
        try:
            imbalances.append(largest_imbalance(random_case(seed).solve()))
        except fs.SolveError:
            failed.append(seed)
    detail = f"{time.process_time() - began:.0f} s in all; failed seeds: {failed or 'none'}"
    yield Figure(f"% of {count} random plants that converge", 100 * len(imbalances) / count, at_least=98, detail=detail)
    open_ = sum(imbalance > 1e-8 for imbalance in imbalances)
    yield Figure("converged with a balance open by 1e-8", open_, at_most=0, detail=f"largest {max(imbalances):.1e}")


PARTS = {part.__name__: part for part in (reconciling, optimisers, peer, growth, robustness)}


def run() -> Iterator[Figure]:
    for part in PARTS.values():
        yield from part()


if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        show(PARTS[name]())
