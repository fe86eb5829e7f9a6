"""What a `control:` section states is used or named, and sizes that are too large together are refused."""

import pytest

import flowsheet as fs
from tests.controllers.plants import PI, lag, step_to

NMPC = {"type": "nmpc", "horizon": 5}
FILTERED = {"type": "pid", "loops": {"y": PI["loops"]["y"] | {"filter_time": 1}}}
TUNED = {
    "controlled": {"y": {"reference_time": 3, "weight": 2, "max": 9}},
    "manipulated": {"u": {"weight": 0.1, "target": 1, "dead_time": 1}, "k": {"min": 1, "max": 3}},
    "measured_disturbances": ["d"],
}


@pytest.mark.parametrize(
    ("controller", "changes", "message"),
    [
        (PI, {"controlled": {"y": {"reference_time": 3}}}, "the reference_time of y"),
        (PI, {"manipulated": {"u": {"weight": 1}}}, "the weight of u"),
        (PI, {"manipulated": {"d": {}}}, "no controller moves d"),
        (PI, {"measured_disturbances": ["d"]}, "the reading of d"),
        (PI, {"controlled": {"2*y": {"setpoint": 1}}}, "c: no loop holds 2*y at its setpoint"),
        (FILTERED, {}, "filter_time of y has no effect"),
        (NMPC, {"controlled": {"y": {"weight": 0, "setpoint": 3}}}, "y has a weight of 0"),
        (NMPC | {"moves": 9}, {}, "moves is 9"),
        ({"type": "qdmc", "horizon": 5, "moves": 9}, {}, "moves is 9"),
        (PI | {"estimator": "none"}, {"estimator": "ekf"}, "this `estimator` has no effect"),
        (PI, {"events": step_to(3, at=4)}, "after the end"),
        (PI, {"events": [{"at": 3, "set": {"d": 1}}]}, "at the end of the run"),
        (PI, {"events": step_to(3, at=2.5)}, "after the last move"),
        (PI, {"plant": {"seed": 3}}, "the seed has no effect"),
        (PI, {"plant": {"outages": [{"of": "y", "from": 3}]}}, "falls in this outage"),
        (PI, {"plant": {"outages": [{"of": "y", "from": 1.2, "until": 1.8}]}}, "falls in this outage"),
        (PI, {"manipulated": {"u": {"min": 2, "max_move": 0.1}}}, "passes its max_move"),
    ],
)
def test_a_key_without_effect_is_named(controller, changes, message):
    (warning,) = fs.control(lag(controller, until=3, **changes)).warnings
    assert message in warning


def test_a_pid_beside_an_nmpc_may_ignore_its_tuning():
    plant = lag(PI, until=3, controllers={"n": NMPC}, **TUNED)
    assert fs.control(plant).warnings == fs.control(plant, controller="c").warnings == []


def test_the_events_of_simulate_are_named_unless_control_has_its_own():
    plant = lag(PI, until=3).updated(simulate={"until": 3, "events": [{"at": 1, "set": {"d": 1}}]})
    (warning,) = fs.control(plant).warnings
    assert "the events of `simulate` do not happen" in warning
    assert fs.control(plant.updated(control={"events": []})).warnings == []


def test_a_controller_on_its_own_names_what_only_a_run_would_use():
    plant = lag(PI, controllers={"n": NMPC}, **TUNED)
    assert fs.controller(plant, "n").warnings == []
    assert [warning.partition(": ")[2] for warning in fs.controller(plant, "c").warnings] == [
        "pid does not heed the max of y",
        "pid does not heed the dead_time of u",
    ]
    changed = plant.updated(control={"events": step_to(3), "manipulated": {"u": {"dead_time": 1.4}}})
    rounded, scenario = fs.controller(changed, "n").warnings
    assert "rounded to 1 samples" in rounded and "does not use `events`" in scenario


def test_a_horizon_and_a_dead_time_that_are_too_large_together_are_refused():
    with pytest.raises(fs.InputError, match="a horizon of 2000 .* 200 samples of dead time would take"):
        fs.controller(lag(NMPC | {"horizon": 2000}, manipulated={"u": {"dead_time": 200}}))


def test_controllers_that_are_too_large_together_are_refused():
    long = NMPC | {"horizon": 1500}
    plant = lag(long, controllers={"d": long}, manipulated={"u": {"dead_time": 80}})
    with pytest.raises(fs.InputError, match="a horizon of 1500 .* beside"):
        fs.control(plant)


def test_runs_that_are_too_large_together_are_refused():
    plant = lag(PI, until=1e6).updated(parameters={f"p{i}": 1 for i in range(200)})
    with pytest.raises(fs.InputError, match="1 run of 1,000,000 samples and 206 variables"):
        fs.control(plant)
