"""Parameters inside property models, reactions and units, recovered from readings made at known values."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flowsheet as fs

ROOT = Path(__file__).parents[3]
PUBLISHED = sorted((ROOT.parent / "shared" / "acceptance" / "dynamics").glob("*/case.json"))


def readings(plant, truth, inputs, meters):
    """Exact readings of each meter's variable, for each row of inputs."""
    rows = pd.DataFrame(inputs).to_dict("records")
    states = [fs.solve(plant, set=truth | row) for row in rows]
    return inputs | {name: [state[name] for state in states] for name in meters}


def test_nrtl_parameters_come_back_from_bubble_points_of_an_independent_library():
    from thermo.nrtl import NRTL

    plant = fs.Flowsheet(
        components={"ethanol": {"psat": "0.9 bar"}, "water": {"psat": "0.4 bar"}},
        thermo={"model": "nrtl", "b": {"ethanol": {"water": "b12"}, "water": {"ethanol": "b21"}}, "alpha": 0.3},
        parameters={"b12": "100 K", "b21": "100 K"},
        streams={"s": {"flow": "1 kmol/h", "T": "350 K", "vapor_fraction": 0}},
        specs={"s.x.ethanol": 0.5},
        meters={"s.P": {"sigma": "0.002 bar"}},
        estimate={"parameters": ["b12", "b21"]},
    )
    xs = np.linspace(0.05, 0.95, 8)
    models = (NRTL(T=350, xs=[x, 1 - x], tau_bs=[[0, -30], [620, 0]], alpha_cs=[[0, 0.3], [0.3, 0]]) for x in xs)
    pressures = [np.dot(model.gammas(), np.multiply(model.xs, [0.9, 0.4])) for model in models]
    fit = fs.estimate(plant, {"s.x.ethanol": xs, "s.P": pressures})
    assert (fit["b12"], fit["b21"]) == pytest.approx((-30, 620), abs=1e-3)


def test_a_kij_comes_back_with_errors_in_temperature_and_composition():
    meters = {"s.P": {"rel_sigma": 0.01}, "s.T": {"sigma": "0.2 K"}, "s.x.methane": {"sigma": 0.002}}
    plant = fs.Flowsheet(
        components=["methane", "butane"],
        thermo={"model": "peng-robinson", "kij": "k"},
        parameters={"k": 0},
        streams={"s": {"flow": "1 kmol/h", "T": "300 K", "vapor_fraction": 0, "x": {"methane": 0.2, "butane": 0.8}}},
        meters=meters,
        estimate={"parameters": ["k"]},
    )
    x = np.array([0.05, 0.2, 0.3, 0.45])
    data = readings(plant, {"k": 0.05}, {"s.T": [280, 300, 340, 310], "s.x.methane": x, "s.x.butane": 1 - x}, ["s.P"])
    del data["s.x.butane"]
    assert fs.estimate(plant, data, free="s.x.butane")["k"] == pytest.approx(0.05, abs=1e-6)


def test_a_rate_constant_comes_back_from_a_reactor_with_a_recycle():
    plant = fs.Flowsheet(
        components=["butane", "isobutane"],
        thermo="ideal",
        parameters={"k": "0.002 1/s", "E": "60 kJ/mol"},
        reactions={
            "r": {"equation": "butane => isobutane", "rate": {"k": "k", "activation_energy": "E", "T_ref": "600 K"}}
        },
        streams={"feed": {"flow": "10 kmol/h", "T": "600 K", "P": "5 bar", "x": {"butane": 1}}},
        units={
            "M": {"type": "mixer", "in": ["feed", "back"], "out": "mixed", "P": "5 bar"},
            "R": {"type": "cstr", "in": "mixed", "out": "made", "volume": "1 m^3", "T": "600 K"},
            "S": {"type": "splitter", "in": "made", "out": ["back", "product"], "fraction": {"back": 0.6}},
        },
        meters={"product.x.isobutane": {"sigma": 0.005}},
        estimate={"parameters": ["k", "E"]},
    )
    T = np.linspace(560, 640, 5)
    # The recycle drops out: feed x = k V (P/RT) (1 - x).
    group = 0.02 * np.exp(-9e4 / 8.314462618 * (1 / T - 1 / 600)) * 5e5 / (8.314462618 * T) / (10 / 3.6)
    fit = fs.estimate(plant, {"R.T": T, "product.x.isobutane": group / (1 + group)})
    assert (fit["k"], fit["E"]) == pytest.approx((0.02, 90), rel=1e-6)


@pytest.mark.parametrize("stages", [6, pytest.param(60, marks=pytest.mark.slow)])
def test_a_kij_comes_back_from_a_column_whose_reflux_is_measured(stages):
    column = {"type": "column", "stages": stages, "in": {"feed": stages // 2}, "P": "7 bar", "reflux_ratio": 6}
    meters = {"top.x.butane": {"sigma": 0.001}, "C.T.2": {"sigma": "0.1 K"}, "C.reflux_ratio": {"sigma": 0.05}}
    plant = fs.Flowsheet(
        components=["isobutane", "butane"],
        thermo={"model": "peng-robinson", "kij": "k"},
        parameters={"k": 0},
        streams={
            "feed": {"flow": "100 kmol/h", "T": "320 K", "P": "9 bar", "x": {"isobutane": 0.4, "butane": 0.6}},
            "top": {"flow": "40 kmol/h"},
        },
        units={"C": column | {"out": {"distillate": "top", "bottoms": "bottom"}}},
        meters=meters,
        estimate={"parameters": ["k"]},
    )
    data = readings(plant, {"k": 0.01}, {"C.reflux_ratio": [4, 7, 10], "top.flow": [35, 40, 45]}, meters)
    fit = fs.estimate(plant, data)
    assert fit["k"] == pytest.approx(0.01, abs=1e-6) and fit.goodness.degrees_of_freedom == 5


@pytest.mark.slow
def test_the_kinetics_example_finds_the_values_that_made_its_runs():
    folder = ROOT / "examples" / "kinetics"
    fit = fs.estimate(fs.load(folder / "model.yaml"), sorted(folder.glob("*.csv")))
    for name, truth in {"k1": 0.04, "E1": 75, "k2": 0.08, "E2": 82}.items():
        assert abs(fit[name] - truth) < 2 * fit.parameters[name].sigma < 0.03 * truth
    assert fit.goodness.passed


@pytest.mark.slow
@pytest.mark.parametrize("case", PUBLISHED, ids=lambda path: path.parent.name)
def test_published_fits(case):
    for check in json.loads(case.read_text())["checks"]:
        command, model, *words = shlex.split(check["run"])
        if command == "estimate":
            start = dict(word.split("=") for word in words if "=" in word)
            document = fs.estimate(fs.load(case.parent / model), case.parent / words[0], set=start).to_dict()
            for path, (value, tolerance) in check["near"].items():
                found = document
                for key in path.split("/"):
                    found = found[key]
                assert found == pytest.approx(value, abs=tolerance), path
