from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import flowsheet as fs

pytest.importorskip("pyomo_pounce")

BIPHENYL = Path(__file__).parents[2] / "examples" / "biphenyl" / "model.yaml"


@pytest.fixture(scope="module")
def biphenyl():
    return fs.load(BIPHENYL)


@pytest.fixture(scope="module")
def letdown():
    x = {"methane": 0.1, "propane": 0.4, "pentane": 0.5}
    return fs.Flowsheet(
        components=list(x),
        thermo="peng-robinson",
        default_units={"temperature": "degC"},
        streams={"feed": {"flow": "100 kmol/h", "T": 10, "P": "30 bar", "x": x}},
        units={
            "E": {"type": "heater", "in": "feed", "out": "hot", "T": 100},
            "V": {
                "type": "flash",
                "in": "hot",
                "out": {"vapor": "top", "liquid": "rest"},
                "duty": "0 kW",
                "P": "8 bar",
            },
        },
    )


def solved(model):
    outcome = pyo.SolverFactory("pounce").solve(model, options={"bound_push": 1e-8, "mu_init": 1e-6, "max_iter": 200})
    assert pyo.check_optimal_termination(outcome)
    return model


def assert_matches(model, result):
    assert {name: model.v[name].value for name in result.values} == pytest.approx(result.values, rel=1e-6, abs=1e-7)


def test_it_starts_at_our_solution_with_our_names_bounds_and_scales(letdown):
    model = fs.to_pyomo(letdown, intermediates=True)
    assert_matches(model, fs.solve(letdown))
    assert model.v["E.T"] is model.v["hot.T"]
    assert model.v["E.T"].fixed and not model.v["E.duty"].fixed
    assert model.v["top.x.methane"].bounds == (0, 1)
    active = [equation for equation in model.equations.values() if equation.active]
    assert len(active) == fs.check(letdown).equations
    assert max(abs(pyo.value(equation.body)) for equation in active) < 1e-10
    assert 0.1 < model.scaling_factor[model.v["top.flow"]] * model.v["top.flow"].value <= 1


def test_a_changed_specification_of_the_biphenyl_plant(biphenyl):
    model = fs.to_pyomo(biphenyl)
    model.v["flash.T"].fix(440)
    assert_matches(solved(model), fs.solve(biphenyl, set={"flash.T": 440}))


@pytest.mark.parametrize(("name", "value", "intermediates"), [("V.P", 6, False), ("V.P", 6, True), ("E.T", 180, False)])
def test_a_changed_specification_with_peng_robinson(letdown, name, value, intermediates):
    """At 180 degC the liquid vanishes."""
    model = fs.to_pyomo(letdown, intermediates=intermediates)
    model.v[name].fix(value)
    assert_matches(solved(model), fs.solve(letdown, set={name: value}))


@pytest.mark.slow
def test_an_objective_added_in_pyomo_finds_our_optimum(biphenyl):
    model = fs.to_pyomo(biphenyl)
    model.v["flash.T"].unfix()
    model.v["flash.T"].bounds = 400, 520
    model.purity = pyo.Constraint(expr=model.v["product.x.biphenyl"] >= 0.5)
    model.make = pyo.Objective(expr=model.v["product.flows.biphenyl"], sense=pyo.maximize)
    section = {
        "maximize": "product.flows.biphenyl",
        "vary": {"flash.T": {"min": 400, "max": 520}},
        "subject_to": ["product.x.biphenyl >= 0.5"],
    }
    assert pyo.value(solved(model).make) == pytest.approx(fs.optimize(biphenyl.updated(optimize=section)).objective)


@pytest.mark.parametrize("a", [0.3, 1.2])
def test_every_function_of_the_expression_language(a):
    texts = [f"{name}(a)" for name in ["exp", "log", "log10", "sqrt", "sin", "cos", "tan", "atan", "tanh"]]
    texts += ["abs(a - 1)", "min(a, 1)", "max(a, 1)", "a^2.5", "2^a", "1/a", "-a^2"]
    equations = [f"y{i} = {text}" for i, text in enumerate(texts)]
    plant = fs.Flowsheet(parameters={"a": 0.7}, variables=[f"y{i}" for i in range(len(texts))], equations=equations)
    model = fs.to_pyomo(plant)
    model.v["a"].fix(a)
    assert_matches(solved(model), fs.solve(plant, set={"a": a}))


@pytest.mark.slow
def test_a_column_in_a_recycle():
    plant = fs.load(BIPHENYL.parents[1] / "recycle-plant" / "model.yaml")
    model = fs.to_pyomo(plant)
    model.v["column.reflux_ratio"].fix(12.2)
    assert solved(model).v["profit"].value == pytest.approx(
        fs.solve(plant, set={"column.reflux_ratio": 12.2})["profit"]
    )


@pytest.mark.slow
def test_a_network_is_written_out(tmp_path):
    a = np.linspace(0, 2, 60)
    fs.train(pd.DataFrame({"a": a, "y": np.sin(a)}), inputs=["a"], outputs=["y"]).network.save(tmp_path / "net.json")
    plant = fs.Flowsheet(
        surrogates={"net": tmp_path / "net.json"}, parameters={"a": 1}, variables=["y"], equations=["y = net(a)"]
    )
    model = fs.to_pyomo(plant)
    model.v["a"].fix(0.5)
    assert_matches(solved(model), fs.solve(plant, set={"a": 0.5}))
