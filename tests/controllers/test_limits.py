"""A run that passes a limit says so."""

import numpy as np
import pytest

import flowsheet as fs
from flowsheet.report.page import page_of
from tests.controllers.plants import EVERY, PREDICTIVE, lag, step_to

IDLE = {"type": "pid", "loops": {"y": {"manipulated": "u", "gain": 0}}}


@pytest.mark.parametrize("controller", EVERY, ids=lambda c: c["type"])
def test_a_limit_that_cannot_be_kept_is_in_the_warnings_and_the_verdict(controller):
    """With u at its min, y goes to d = 5."""
    result = fs.control(lag(controller, events=[{"at": 0, "set": {"d": 5}}], controlled={"y": {"max": 4}}))
    assert result.converged and result.warnings == ["c: y passes its max of 4, by 1 at time 60"]
    page = page_of(result)
    assert page.verdict.endswith("A limit is passed under c.") and page.tone == "warn"
    assert page.findings[0].startswith("Under c, y reaches 4.99") and page.findings[0].endswith("past its max of 4.")


@pytest.mark.parametrize("controller", PREDICTIVE, ids=lambda c: c["type"])
def test_a_soft_limit_that_is_held_is_not_passed(controller):
    result = fs.control(lag(controller, events=step_to(5), controlled={"y": {"max": 4}}, until=20))
    assert result.warnings == [] and page_of(result).tone == "good"


def test_a_swing_that_every_sample_misses_is_found():
    """y = sin(2 pi t) is 0 at each sample."""
    swinging = {
        "variables": {"y": {"initial": 0}},
        "equations": [f"der(y) = {2 * np.pi}*cos({2 * np.pi}*time) + u - 1"],
    }
    result = fs.control(lag(IDLE, until=1, controlled={"y": {"min": -0.8, "max": 0.5}}).updated(**swinging))["c"]
    assert result.violations["y"]["samples"] == 0
    assert result.passed_limits["y"]["max"] == pytest.approx({"excess": 0.5, "time": 0.25}, abs=1e-3)
    assert result.passed_limits["y"]["min"] == pytest.approx({"excess": 0.2, "time": 0.75}, abs=1e-3)


@pytest.mark.parametrize("rate", [11, 170, 2300, 4e4])
def test_the_peak_of_a_short_spike_is_found(rate):
    """y = rate t exp(-rate t), which peaks at 1/e."""
    variables = {"x": {"initial": 1}, "y": {"initial": 0}}
    equations = [f"der(x) = -{rate}*x + u - 1", f"der(y) = {rate}*(x - y)"]
    plant = lag(IDLE, until=2, controlled={"y": {"max": 0.36}}).updated(variables=variables, equations=equations)
    worst = fs.control(plant)["c"].passed_limits["y"]["max"]
    assert worst["excess"] == pytest.approx(np.exp(-1) - 0.36, abs=4e-4)
    assert worst["time"] == pytest.approx(1 / rate, rel=0.05)
