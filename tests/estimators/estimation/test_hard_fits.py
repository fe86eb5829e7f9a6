"""Fits that start far off, at the optimum, or at a zero concentration. All readings are synthetic."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import flowsheet as fs
from flowsheet.solvers.minimizing.least_squares import minimize_squares


def exact(slopes, start, times):
    return solve_ivp(lambda _, x: slopes(*x), (0, times[-1]), start, "LSODA", times, rtol=1e-11, atol=1e-16).y


@pytest.mark.parametrize("bounds", [{"min": 0}, {"min": 1e-5, "max": 1e10}])
def test_robertsons_constants_from_a_start_of_1(bounds):
    times = np.logspace(-4, 3, 22)
    rates = ["-a*A + b*B*C", "a*A - b*B*C - c*B^2", "c*B^2"]
    rows = exact(
        lambda A, B, C: [1e4 * B * C - 0.04 * A, 0.04 * A - 1e4 * B * C - 3e7 * B**2, 3e7 * B**2], [1, 0, 0], times
    )
    plant = fs.Flowsheet(
        parameters=dict.fromkeys("abc", {"value": 1, **bounds}),
        variables={name: {"initial": int(name == "A")} for name in "ABC"},
        equations=[f"der({name}) = {rate}" for name, rate in zip("ABC", rates, strict=True)],
        meters={"A": {"sigma": 0.01}, "B": {"sigma": 1e-6}, "C": {"sigma": 0.01}},
        estimate={"parameters": list("abc")},
    )
    fit = fs.estimate(plant, {"time": times, **dict(zip("ABC", rows, strict=True))})
    assert [fit[name] for name in "abc"] == pytest.approx([0.04, 1e4, 3e7], rel=1e-4)


def test_an_order_is_fitted_from_a_concentration_of_zero():
    times = np.arange(9.0)
    plant = fs.Flowsheet(
        parameters={"k": {"value": 0.3, "min": 0}, "n": {"value": 1.2, "min": 1, "max": 3}},
        variables={"A": {"initial": 1}, "B": {"initial": 0, "min": 0}},
        equations=["der(A) = -A", "der(B) = A - k*B^n"],
        meters={"B": {"sigma": 0.01}},
        estimate={"parameters": ["k", "n"]},
    )
    fit = fs.estimate(plant, {"time": times, "B": exact(lambda A, B: [-A, A - 0.5 * B**1.5], [1, 0], times)[1]})
    assert (fit["k"], fit["n"]) == pytest.approx((0.5, 1.5), rel=1e-5)


def test_a_start_at_the_optimum_beside_an_unknown_that_hardly_matters():
    """The second unknown could remove a residual only far past its bound, and its effect is below the noise."""

    def evaluate(p):
        residuals = np.array([p[0] - 2, 1 + np.round(1e-9 / p[1], 9), 3.0])
        return residuals, lambda: np.array([[1, 0], [0, -1e-9 / p[1] ** 2], [0, 0]])

    found = minimize_squares(evaluate, np.array([2.0, 9.0]), np.zeros(2), np.full(2, 10.0), np.array([2.0, 9.0]))
    assert found.converged
    assert found.unknowns[0] == pytest.approx(2)


def test_a_start_that_crawls_is_given_up():
    visits = []

    def evaluate(p):
        visits.append(p)
        return np.array([1e3 * (p[1] - p[0] ** 2), 1 - p[0], 10.0]), lambda: np.array(
            [[-2e3 * p[0], 1e3], [-1, 0], [0, 0]]
        )

    def count(**keys):
        visits.clear()
        minimize_squares(evaluate, np.array([-1.2, 1.44]), np.full(2, -9.0), np.full(2, 9.0), np.ones(2), **keys)
        return len(visits)

    assert count(to_beat=1.0) <= 12 < 50 < count()


def test_a_fit_that_its_sigmas_rule_out_says_so():
    plant = fs.Flowsheet(
        parameters={"a": 1, "x": 0},
        variables=["y"],
        equations=["y = a*x"],
        meters={"y": {"sigma": 0.1}},
        estimate={"parameters": ["a"]},
    )
    x = np.arange(1.0, 7)
    assert fs.estimate(plant, {"x": x, "y": 2 * x + 0.1 * (-1) ** x}).warnings == []
    assert "much worse than" in fs.estimate(plant, {"x": x, "y": x**2}).warnings[0]
