"""What a model states and a job does not use is named in a warning, and warnings outlive a failure."""

import numpy as np
import pytest

import flowsheet as fs

SERIES = ["der(A) = -4000*exp(-2500/T)*A^2", "der(B) = 4000*exp(-2500/T)*A^2 - 620000*exp(-5000/T)*B"]


def reactor(equations=SERIES, **sections):
    variables = {"A": {"initial": 1, "min": 0}, "B": {"initial": 0}}
    goal = {"maximize": "B", "vary": {"T": {"min": 298, "max": 398}}}
    return fs.Flowsheet(parameters={"T": 340}, variables=variables, equations=equations, optimize=goal, **sections)


def called_once(f):
    with pytest.warns(UserWarning):
        f(f.start)
    return f


STEADY_JOBS = {
    "solve": fs.solve,
    "linearize": fs.linearize,
    "optimize": fs.optimize,
    "sweep": lambda plant: fs.sweep(plant, {"T": "300:390:4"}),
    "sample": lambda plant: fs.sample(plant, {"T": "300:390"}, "B", points=3),
    "sensitivity": lambda plant: fs.sensitivity(plant, "B", "T"),
    "function": lambda plant: called_once(fs.function(plant, "T", "B")),
}


@pytest.mark.parametrize("job", STEADY_JOBS)
def test_a_steady_job_on_a_batch_points_to_until(job):
    assert any("`until`" in warning for warning in STEADY_JOBS[job](reactor()).warnings)


def test_a_stirred_tank_is_solved_without_a_warning():
    assert fs.solve(reactor([SERIES[0] + " + 1 - A", SERIES[1] + " - B"])).warnings == []


def test_a_batch_with_no_single_steady_state_points_to_until():
    with pytest.raises(fs.SolveError, match="`until`"):
        fs.solve(reactor(["der(A) = B - A", "der(B) = A - B"]))


def test_a_batch_unit_is_reported_as_charged():
    plant = fs.Flowsheet(
        components=["hexane", "2-methylpentane"],
        reactions={"r": {"equation": "hexane => 2-methylpentane", "rate": {"k": "1 1/h"}}},
        units={"R": {"type": "batch", "charge": {"hexane": 1}, "T": 300}},
    )
    assert "as charged" in fs.solve(plant).warnings[0]
    assert fs.simulate(plant, until="1 s").warnings == []


def test_time_in_a_steady_equation():
    plant = fs.Flowsheet(variables=["x"], equations=["x = 1 + time"])
    assert "depend on `time`" in fs.solve(plant).warnings[0]
    assert fs.solve(plant, set={"time": 2}).warnings == []


def test_events_under_estimate():
    plant = fs.Flowsheet(
        parameters={"k": 1, "dose": 0},
        variables={"c": {"initial": 1}},
        equations=["der(c) = dose - k*c"],
        meters={"c": {}},
        estimate={"parameters": ["k"]},
    )
    data = {"time": np.arange(5.0), "c": np.exp(-np.arange(5.0) / 2)}
    dosed = plant.updated(simulate={"events": [{"at": 2, "set": {"dose": 0.3}}]})
    assert fs.estimate(plant, data).warnings == []
    assert "events of `simulate` are not applied" in fs.estimate(dosed, data).warnings[0]


def test_an_initial_value_of_a_state_that_is_held():
    plant = fs.Flowsheet(parameters={"q": 1}, variables={"h": {"initial": 2}}, equations=["der(h) = q - h"])
    assert "`initial` has no effect" in fs.simulate(plant, until=1, set={"h": 3}, free="q").warnings[0]


def test_a_value_that_is_both_set_and_varied():
    plant = fs.Flowsheet(parameters={"a": 1}, variables=["x"], equations=["x = a"])
    assert "has no effect" in fs.sweep(plant, {"a": [1, 2]}, set={"a": 5}).warnings[0]


def lag(equation="der(x) = u - 2*x", **sections):
    return fs.Flowsheet(**{"parameters": {"u": 1}, "variables": ["x"], "equations": [equation], **sections})


def test_a_value_that_is_both_set_and_in_the_data():
    assert "the data give u" in fs.simulate(lag(), {"time": [0, 5], "u": [4, 4]}, set={"u": 10}).warnings[0]


def test_a_step_in_a_variable_whose_rate_counts():
    def warnings(**ramp):
        events = [{"at": 1, "set": {"u": 3}, **ramp}]
        return fs.simulate(lag("der(x) = der(u) - x", simulate={"events": events}), until=2).warnings

    assert "moves in a step" in warnings()[0]
    assert warnings(over=0.1) == []


def test_set_moves_the_start_of_a_search_and_a_wider_range_is_named():
    goal = {"maximize": "(u - 5)^2", "vary": {"u": {"min": 0, "max": 10, "guess": 1}}}
    assert fs.optimize(lag(optimize=goal), set={"u": 9})["u"] == pytest.approx(10)
    assert "narrower" in fs.optimize(lag(optimize=goal, parameters={"u": {"value": 1, "max": 3}})).warnings[0]


def test_an_infinite_slope_is_not_passed_off_as_a_number():
    plant = fs.Flowsheet(parameters={"h": 0}, variables=["q"], equations=["q = sqrt(h)"])
    assert "slope is infinite" in fs.sensitivity(plant, "q", "h").warnings[0]
    assert fs.sensitivity(plant, "q", "h", set={"h": 4}).warnings == []
    tank = fs.Flowsheet(variables={"h": {"initial": 0}}, equations=["der(h) = 1 - sqrt(h)"])
    assert "slope is infinite" in fs.linearize(tank, initial=True).warnings[0]


FAILING_JOBS = {
    "solve": fs.solve,
    "simulate": lambda plant: fs.simulate(plant, until=1),
    "sensitivity": lambda plant: fs.sensitivity(plant, "y", "s.flow"),
    "optimize": fs.optimize,
    "reconcile": fs.reconcile,
    "estimate": fs.estimate,
    "control": fs.control,
    "to_pyomo": fs.to_pyomo,
    "building": lambda plant: plant.updated(specs={"nothing": 1}),
}


@pytest.mark.parametrize("job", FAILING_JOBS)
def test_a_failure_keeps_the_warnings_that_came_before(job):
    streams = {"s": {"flow": 1, "x": {"a": 0.5, "b": 0.495}}}
    plant = fs.Flowsheet(components=["a", "b"], thermo="none", streams=streams, variables=["y"], equations=["y^2 = -1"])
    with pytest.raises(fs.FlowsheetError) as caught:
        FAILING_JOBS[job](plant)
    assert ["was normalised" in warning for warning in caught.value.warnings] == [True]
