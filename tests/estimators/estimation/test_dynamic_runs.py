import numpy as np
import pytest
from scipy.optimize import least_squares

import flowsheet as fs

T = np.array([0.3, 0.7, 1.0, 1.0, 2.0, 3.5, 5.0])
NOISE = np.random.default_rng(0).normal(0, 0.01, (3, len(T)))


def lag(**sections):
    model = {"parameters": {"k": 2, "u": 0}, "variables": {"y": {"initial": 1}}, "equations": ["der(y) = u - k*y"]}
    return fs.Flowsheet(**model, meters={"y": {"sigma": 0.01}}, estimate={"parameters": ["k"]}).updated(**sections)


def assert_matches(fit, residuals, start):
    """The values and sigmas of a fit to the closed form."""
    expected = least_squares(residuals, start, "3-point", ftol=1e-14, gtol=1e-14)
    sigmas = np.sqrt(np.diag(np.linalg.inv(expected.jac.T @ expected.jac)))[: len(fit.parameters)]
    assert fit.table["value"].tolist() == pytest.approx(expected.x[: len(sigmas)], rel=1e-5)
    assert fit.table["sigma"].tolist() == pytest.approx(sigmas, rel=1e-4)
    assert fit.objective == pytest.approx(2 * expected.cost, rel=1e-5)


def stepped(k, start, inputs):
    """y at T, where each input holds until the next row, and the first from time 0."""
    y = [start]
    for span, u in zip(np.diff(T, prepend=0), [inputs[0], *inputs[:-1]], strict=True):
        y.append(u / k + (y[-1] - u / k) * np.exp(-k * span))
    return np.array(y[1:])


@pytest.mark.parametrize(
    "equations",
    [
        ["der(y) = u - k*y", "w = 0"],
        ["der(y) = u - w", "exp(w) = exp(k*y)"],
        ["der(y) = u - w", "1e-9*der(w) = k*y - w"],
    ],
    ids=["ode", "dae", "stiff"],
)
def test_inputs_hold_from_row_to_row_through_gaps_and_repeated_times(equations):
    inputs = np.array([1, 1, 3, 3, 3, 0.5, 0.5])
    y = np.where(T == 2, np.nan, stepped(0.8, 1, inputs) + NOISE[0])
    plant = lag(variables={"w": {}}, equations=equations)
    fit = fs.estimate(plant, {"time": T, "u": [1, None, 3, 3, None, 0.5, None], "y": y})
    assert_matches(fit, lambda v: np.nan_to_num(stepped(v[0], 1, inputs) - y) / 0.01, [1])


def test_each_run_may_have_its_own_unknown_initial_state():
    ys = np.outer([2, 0.5], np.exp(-0.8 * T)) + NOISE[:2]
    fit = fs.estimate(lag(estimate={"free": ["y.initial"]}), [{"time": T, "y": y} for y in ys])
    assert_matches(fit, lambda v: (np.outer(v[1:], np.exp(-v[0] * T)) - ys).ravel() / 0.01, [1, 1, 1])
    assert list(fit.settings) == ["k"] and len(fit.parameters) == 3


def test_a_column_gives_a_run_its_initial_state():
    runs = [{"time": T, "y.initial": [y0] * len(T), "y": y0 * np.exp(-0.8 * T)} for y0 in (2, 5)]
    fit = fs.estimate(lag(), runs)
    assert fit["k"] == pytest.approx(0.8)
    curve = fit.files[1].curve
    assert len(curve.between) > 50 and curve.values[:, 0] == pytest.approx(5 * np.exp(-0.8 * curve.between), rel=1e-6)


def test_a_state_without_an_initial_value_starts_at_a_steady_state_that_moves_with_the_parameters():
    plant = lag(variables=["y"])
    inputs = np.array([2, 2, 3, 3, 3, 3, 3])
    y = stepped(0.8, 2 / 0.8, inputs) + NOISE[0]
    fit = fs.estimate(plant, {"time": T, "u": inputs, "y": y})
    assert_matches(fit, lambda v: (stepped(v[0], 2 / v[0], inputs) - y) / 0.01, [1])


def test_a_measured_input_is_an_unknown_at_each_of_its_readings():
    u = np.array([1, 2, 3, np.nan, 2, np.nan, 1]) + 10 * NOISE[1]
    holds = [0, 1, 2, 2, 3, 3, 4]
    y = stepped(0.8, 1, np.array([1, 2, 3, 2, 1])[holds]) + NOISE[0]
    fit = fs.estimate(lag(meters={"u": {"sigma": 0.1}}), {"time": T, "u": u, "y": y})

    def residuals(v):
        return np.append((stepped(v[0], 1, v[1:][holds]) - y) / 0.01, np.nan_to_num(v[1:][holds] - u) / 0.1)

    assert_matches(fit, residuals, np.ones(6))


def test_a_dynamic_model_may_be_fitted_to_steady_rows():
    data = {"u": [1, 2, 3], "y": [2, 4, 6]}
    assert fs.estimate(lag(estimate={"steady": True}), data)["k"] == pytest.approx(0.5)
    with pytest.raises(fs.InputError, match="(?s)no time column.*steady: true"):
        fs.estimate(lag(), data)


@pytest.mark.slow
def test_the_search_backs_away_from_a_blow_up():
    plant = lag(parameters={"k": 0.1}, equations=["der(y) = k*y^2"])
    assert fs.estimate(plant, {"time": T, "y": 1 / (1 - 0.19 * T)})["k"] == pytest.approx(0.19)
    with pytest.raises(fs.SolveError, match="at the starting values.*time 0.5") as caught:
        fs.estimate(plant, {"time": T, "y": T}, set={"k": 2})
    assert caught.value.result is None


def test_a_product_of_rate_constants_is_not_identifiable():
    plant = lag(parameters={"j": 1}, equations=["der(y) = u - j*k*y"], estimate={"parameters": ["j", "k", "u"]})
    fit = fs.estimate(plant, {"time": T, "y": stepped(0.8, 1, [2] * 7)})
    assert fit.table["identifiable"].tolist() == [False, False, True]
    assert (fit["j"] * fit["k"], fit["u"]) == pytest.approx((0.8, 2))


@pytest.mark.parametrize(
    ("sections", "data", "message"),
    [
        ({}, {"time": [1, 3, 2], "y": [1, 1, 1]}, "time runs backwards"),
        ({}, {"time": [-1, 3], "y": [1, 1]}, "before time 0"),
        ({"estimate": {"parameters": ["y"]}}, {"time": [1], "y": [1]}, "list y.initial"),
        ({"parameters": {"u": {"value": 0, "min": 0}}}, {"time": [1, 2], "y": [1, 1], "u": [1, -1]}, "below its min"),
        ({"meters": {"u": {"sigma": 1}}}, dict.fromkeys(["time", "y", "u"], np.arange(501.0)), "the limit is 500"),
    ],
)
def test_bad_runs_are_refused(sections, data, message):
    with pytest.raises(fs.InputError, match=message):
        fs.estimate(lag(**sections), data)
