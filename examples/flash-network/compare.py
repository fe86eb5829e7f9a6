"""Score each way to reconcile against the true values, on the study's grid of synthetic readings. It takes minutes."""

import itertools
import runpy
from pathlib import Path

import numpy as np
import pandas as pd

import flowsheet as fs

HERE = Path(__file__).parent
PLANT = runpy.run_path(str(HERE.parent / "biphenyl" / "make_week.py"))
TRAINING_ROWS = 1500
STUDY = {
    "model.yaml": {"hidden": (32, 8, 32), "balance": 0.25, "penalty": 5e-4},
    "reactor.yaml": {"hidden": (24, 5, 24), "balance": 0.1, "penalty": 4.166e-4},
}


def grid() -> tuple[pd.DataFrame, pd.DataFrame]:
    """The true and the noisy readings at 3375 points, in random order."""
    ranges = zip(PLANT["RANGES"].values(), (5, 5, 5, 3, 3, 3), strict=True)
    axes = [np.linspace(middle - width, middle + width, count) for (middle, width), count in ranges]
    truth = PLANT["true_values"](np.array(list(itertools.product(*axes)))).sample(frac=1, random_state=0)
    return truth, PLANT["with_noise"](truth, np.random.default_rng(0))


def score(found: pd.DataFrame, truth: pd.DataFrame) -> float:
    """The mean of ((estimate - truth)/sigma)**2, so that raw readings score 1."""
    shares = [PLANT["METERS"][tag][1] for tag in found]
    return float(np.mean(((found.to_numpy() / truth[list(found)].to_numpy() - 1) / shares) ** 2))


if __name__ == "__main__":
    truth, noisy = grid()
    seen, unseen, truth = noisy[:TRAINING_ROWS], noisy[TRAINING_ROWS:], truth[TRAINING_ROWS:]
    for file, study in STUDY.items():
        plant = fs.load(HERE / file)
        for name, options in {"default": {}, "study": study, "study, no penalty": study | {"balance": 0}}.items():
            result = fs.train(seen, autoassociative=plant, test=unseen, **options)
            tags, closed = result.network.output_names, fs.reconcile(plant, unseen, network=result.network).table
            alone, removed = pd.DataFrame(result.predicted, columns=tags), list(result.imbalance_removed.values())[:4]
            print(
                f"{plant.name}, {name}: {score(alone, truth):.3f} alone and {score(closed[tags], truth):.3f} with the "
                f"balances closed; {min(removed):.1%} to {max(removed):.1%} of the material imbalance removed"
            )
        print(f"{plant.name}, no network: {score(fs.reconcile(plant, unseen).table[tags], truth):.3f}")
