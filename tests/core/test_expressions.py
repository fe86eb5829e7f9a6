import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowsheet as fs


def value_of(expression, unit=None, **parameters):
    variables = {"y": {"unit": unit} if unit else {}}
    return fs.solve(fs.Flowsheet(parameters=parameters, variables=variables, equations=[f"y = {expression}"]))["y"]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("-a**2", -9),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("a - 1 - 1", 1),
        ("12/a/2", 2),
        ("min(a, 2, 5) + max(a, 1)", 5),
        ("log10(1e3) + log(exp(2)) + sqrt(abs(-16))", 9),
        ("4*atan(1) - pi + sin(0) + cos(0) + tanh(0) + tan(0)", 1),
    ],
)
def test_arithmetic(expression, expected):
    assert value_of(expression, a=3) == pytest.approx(expected)


def test_the_longest_declared_name_wins():
    assert value_of("a-b + a - b-1", **{"a": 10, "b": 1, "a-b": 100}) == pytest.approx(108)


def test_numbers_take_units_and_declared_names_win_over_them():
    assert value_of("3 kmol/h * 2 h", "kmol") == pytest.approx(6)
    assert value_of("6 kmol/h", "kmol", h=2) == pytest.approx(3)
    assert value_of("-5 degC", "K") == pytest.approx(268.15)
    assert value_of("4 [kJ/(kg*K)] * 2 kg * 3 K", "kJ") == pytest.approx(24)


def test_a_difference_of_temperatures_is_reported_as_one():
    plant = fs.Flowsheet(default_units={"temperature": "degC"}, parameters={"a": "80 degC", "b": "20 degC"})
    values = fs.sensitivity(plant, ["a - b", "(a + b)/2"], "a").values
    assert (values["a - b"], values["(a + b)/2"]) == pytest.approx((60, 50))


@pytest.mark.parametrize(
    ("expression", "says"),
    [
        ("T + 5", "dimensions differ"),
        ("exp(T)", "plain number"),
        ("T**a", "constant exponent"),
        ("2 a b", "operator"),
        ("tempp", "unknown name"),
        ("__import__('os').system('true')", "unknown function"),
        ("(" * 200 + "1" + ")" * 200, "nested"),
        ("der(2*a)", "one variable"),
        ("1/0", "division by zero"),
    ],
)
def test_mistakes_are_named(expression, says):
    with pytest.raises(fs.InputError, match=says):
        value_of(expression, T="300 K", a=2)


def test_an_equation_may_have_ten_thousand_terms():
    assert value_of(" + ".join(f"{i}*a" for i in range(10_000)), a=2) == pytest.approx(9999 * 10_000)


trees = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5"]),
    lambda inner: st.tuples(
        inner, st.sampled_from("+-*"), inner, st.sampled_from(["({}{}{})", "{} {} {}", "-{}{}{}"])
    ).map(lambda parts: parts[3].format(*parts[:3])),
    max_leaves=8,
)


@settings(max_examples=40)
@given(trees)
def test_precedence_agrees_with_python(expression):
    assert value_of(expression, a=1.25, b=-math.e) == pytest.approx(
        eval(expression, {"a": 1.25, "b": -math.e}), abs=1e-9
    )


@settings(max_examples=200)
@given(
    st.lists(
        st.sampled_from([*"aT()+-*/^,=[] 01.e", "**", "der", "sum", "K", "exp", "time", "1e400", "°C"]), max_size=10
    )
)
def test_any_text_gives_a_model_or_our_error(pieces):
    try:
        plant = fs.Flowsheet(parameters={"a": 1, "T": "300 K"}, variables=["y"], equations=["y = " + "".join(pieces)])
        assert fs.check(plant).equations == 1
    except fs.InputError as error:
        assert error.place is not None
