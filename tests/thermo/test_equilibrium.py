import math
from itertools import combinations

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

NO_VALUES = np.zeros(0)
LIGHT = ["methane", "ethane", "propane"]
CASES = {  # components, model, and a two-phase z, T and P
    "ideal": (["hydrogen", "benzene", "toluene"], "ideal", [0.1, 0.5, 0.4], 370, 2e5),
    "peng-robinson": (LIGHT, {"model": "peng-robinson", "kij": 0}, [0.5, 0.3, 0.2], 233.15, 30e5),
    "srk": (["nitrogen", "butane", "decane"], "srk", [0.2, 0.4, 0.4], 400, 20e5),
    "nrtl": (["ethanol", "water", "methanol"], "nrtl", [0.3, 0.7, 0.0], 358, 1e5),
}


@pytest.fixture(scope="module", params=CASES)
def case(request, mixture):
    names, thermo, z, T, P = CASES[request.param]
    equilibrium = mixture(names, thermo)
    u = ca.SX.sym("u", 6 + equilibrium.split_size)
    state = u[0], u[1], u[2:5], u[5], u[6:]
    rows = ca.vertcat(*(left - right for _, left, right in equilibrium.equations(*state, 0)))
    everything = ca.sum1(rows) + sum(equilibrium.bulk(name, *state) for name in ("enthalpy", "entropy", "volume"))
    outputs = [rows, ca.jacobian(rows, u)[:, 5:], ca.hessian(everything, u)[0]]
    return equilibrium, ca.Function("f", [u], outputs, {"cse": True}), np.array(z), T, P


def test_any_two_specifications_find_the_same_state(case):
    equilibrium, _, z, T, P = case
    state = equilibrium.flash(NO_VALUES, z, T=T, P=P)
    assert 0 < state.vapor_fraction < 1
    assert (1 - state.vapor_fraction) * state.x + state.vapor_fraction * state.y == pytest.approx(z)
    for pair in combinations(["P", "T", "enthalpy", "entropy", "vapor_fraction"], 2):
        found = equilibrium.flash(NO_VALUES, z, **{name: getattr(state, name) for name in pair})
        assert [found.T, found.P, found.vapor_fraction] == pytest.approx([T, P, state.vapor_fraction], rel=1e-5), pair


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.floats(200, 1100), st.floats(3, 7.3), st.lists(st.integers(0, 9), min_size=3, max_size=3).filter(any))
def test_a_flash_is_a_regular_root_of_the_equations(case, T, log_P, amounts):
    equilibrium, function, *_ = case
    z = np.array(amounts) / sum(amounts)
    state = equilibrium.flash(NO_VALUES, z, T=T, P=10**log_P)
    rows, jacobian, hessian = function([T, state.P, *z, state.vapor_fraction, *state.split])
    assert np.abs(rows.full()).max() < 1e-8
    assert np.linalg.cond(jacobian.full()) < 1e8
    assert hessian.is_regular()
    assert equilibrium.true_state(NO_VALUES, z, T, state.P, state.vapor_fraction, state.split).found is None


@pytest.mark.parametrize(
    "specification",
    [
        {},
        {"T": math.nan, "P": -1.0},
        {"T": 1.0, "P": 1e11},
        {"T": 1e5, "P": 1e-6},
        {"T": 5000.0, "vapor_fraction": 0.5},
        {"P": 1e10, "vapor_fraction": 0.0},
        {"P": 1e5, "enthalpy": -1e12},
        {"T": 300.0, "entropy": 1e9},
    ],
    ids=str,
)
def test_an_impossible_flash_still_gives_a_start(case, specification):
    state = case[0].flash(NO_VALUES, np.zeros(3), **specification)
    assert np.isfinite([state.T, state.P, state.vapor_fraction, state.enthalpy, *state.split, *state.x]).all()


def test_a_binary_follows_raoults_law(mixture):
    equilibrium = mixture({"benzene": {"psat": "2 bar"}, "toluene": {"psat": "0.5 bar"}})
    state = equilibrium.flash(NO_VALUES, [0.5, 0.5], T=350, P=1e5)
    assert [state.vapor_fraction, state.x[0], state.y[0]] == pytest.approx([0.5, 1 / 3, 2 / 3])
    bubble, dew = (equilibrium.flash(NO_VALUES, [0.5, 0.5], T=350, vapor_fraction=beta).P for beta in (0, 1))
    assert [bubble, dew] == pytest.approx([1.25e5, 0.8e5])


@pytest.mark.parametrize("thermo", ["ideal", "peng-robinson", "nrtl"])
def test_a_pure_component_boils_at_one_temperature(mixture, thermo):
    equilibrium = mixture(["R134a"], thermo)
    liquid, vapor = (equilibrium.flash(NO_VALUES, [1], P=101_325, vapor_fraction=beta) for beta in (0, 1))
    state = equilibrium.flash(NO_VALUES, [1], P=101_325, enthalpy=0.75 * liquid.enthalpy + 0.25 * vapor.enthalpy)
    assert state.vapor_fraction == pytest.approx(0.25)
    assert pytest.approx(247.08, abs=0.1) == state.T


def test_a_phase_can_be_forced(case):
    equilibrium, _, z, T, P = case
    liquid = equilibrium.flash(NO_VALUES, z, T=T, P=P, phase="liquid")
    assert liquid.vapor_fraction == 0 and liquid.x == pytest.approx(z)
    assert pytest.approx(T) == equilibrium.flash(NO_VALUES, z, P=P, enthalpy=liquid.enthalpy, phase="liquid").T


def test_a_false_single_phase_is_reseeded(mixture):
    names, thermo, z, T, _ = CASES["peng-robinson"]
    better = mixture(names, thermo).true_state(NO_VALUES, np.array(z), T, 45e5, 0.0, np.zeros(3)).found
    assert better.vapor_fraction == pytest.approx(0.1277972, abs=1e-6)  # from the thermo library


@pytest.mark.parametrize(
    ("names", "thermo", "P", "splits"),
    [
        (["1-butanol", "water"], "nrtl", 1e5, True),
        (["ethanol", "water"], "nrtl", 1e5, False),
        (["hexane", "water"], "peng-robinson", 1e5, True),
        (["hexane", "water"], "peng-robinson", 5e6, True),
        (["nitrogen", "water"], "peng-robinson", 5e6, False),
        (["carbon dioxide", "decane"], "srk", 1e6, False),
    ],
)
def test_two_liquids_are_reported(mixture, names, thermo, P, splits):
    equilibrium, z = mixture(names, thermo), np.array([0.2, 0.8])
    state = equilibrium.flash(NO_VALUES, z, T=300, P=P)
    concern = equilibrium.concerns(NO_VALUES, z, 300, P, state.vapor_fraction, state.split)
    assert "Only one liquid" in concern if splits else concern is None
