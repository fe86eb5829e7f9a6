import math

import pytest
from scipy.optimize import brentq
from scipy.special import lambertw

import flowsheet as fs


def solved(equations, variables=("x",), **sections):
    variables = variables if isinstance(variables, dict) else list(variables)
    return fs.solve(fs.Flowsheet(variables=variables, equations=equations, **sections))


@pytest.mark.parametrize(
    ("equation", "root"),
    [
        ("x*exp(x) = 1e6", lambertw(1e6).real),
        ("atan(x - 40) = 0", 40),
        ("log(x - 500) = 2", 500 + math.e**2),
        ("x**2 = 1e-16", 1e-8),
        ("x**3 - 2*x + 2 = 0", brentq(lambda x: x**3 - 2 * x + 2, -3, 0)),
        ("1e13*exp(-12000/x) = 0.5", 12000 / math.log(2e13)),
        ("sqrt(x) = 3e5", 9e10),
    ],
)
def test_hard_equations_solve_with_no_guess(equation, root):
    assert solved([equation])["x"] == pytest.approx(root, rel=1e-6, abs=0)


def test_a_bound_picks_the_root():
    assert solved(["x**2 = 4"], {"x": {"max": 0}})["x"] == pytest.approx(-2)


def test_no_root_is_an_error_that_names_the_equation():
    with pytest.raises(fs.SolveError, match="impossible"):
        solved({"impossible": "x**2 + 1 = 0"})


def test_a_root_beyond_a_bound_names_the_bound():
    with pytest.raises(fs.SolveError, match="x >= 0"):
        solved(["x + 1 = 0"], {"x": {"min": 0}})


def test_dependent_equations_are_not_passed_off_as_a_solution():
    with pytest.raises(fs.SolveError, match="do not determine"):
        solved(["x + y = 1", "2*x + 2*y = 2"], ["x", "y"])


def test_too_many_and_too_few_are_both_found_when_the_counts_match():
    with pytest.raises(fs.SpecificationError, match="too many in one part, and 1 specification too few"):
        solved(["x = 1", "x = 2"], ["x", "y"])
