"""Run the five scenarios, and print each controller's IAE of T in K s."""

from pathlib import Path

import pandas as pd

import flowsheet as fs

SCENARIOS = {"up": "model", "down": "down", "pulse": "pulse", "reaction": "reaction", "load": "load"}


def scores(**changes) -> pd.DataFrame:
    """`changes` are laid over each scenario's `control:` section."""
    rows = {}
    for scenario, file in SCENARIOS.items():
        result = fs.control(fs.load(Path(__file__).with_name(f"{file}.yaml")).updated(control=changes))
        rows[scenario] = {name: run.iae["T"] for name, run in result.controllers.items()}
    table = pd.DataFrame(rows).T
    table.loc["sum"] = table.sum()
    return table


if __name__ == "__main__":
    print("Without noise", scores().round(), sep="\n")
    print("With noise of 0.05 K on T", scores(plant={"noise": {"T": 0.05}}).round(), sep="\n")
